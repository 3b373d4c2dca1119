// A notebook that was worked in hides the published one of the same name. This finds out when that
// one has changed, and moves a student over to it.
//
// The notebook's metadata has the name and checksum of each cell of the version that it started from.

const ORIGIN = 'creditkit_published';

const text = cell => [cell.source].flat().join('');
const nameOf = cell => cell.metadata.nbgrader?.grade_id ?? cell.id ?? '';
const record = notebook => notebook.cells.map(cell => `${checksum(cell)} ${nameOf(cell)}`);
const sums = lines => lines?.map(line => line.split(' ')[0]).join();

// FNV-1a. A page that is not served over https has no crypto.subtle.
function checksum(cell) {
  let sum = 0x811c9dc5;
  for (const letter of `${cell.cell_type} ${text(cell)}`) {
    sum = Math.imul(sum ^ letter.codePointAt(0), 0x01000193);
  }
  return (sum >>> 0).toString(36);
}

// "current"; "renewed", if nobody had worked in the older version; or "behind".
export async function compare(panel, published) {
  const { model } = panel;
  const mine = model.toJSON();
  const [origin, now, latest] = [mine.metadata[ORIGIN], record(mine), record(published)].map(sums);
  // An exercise that comes from a course folder has only the mark that it was made with.
  const [made, madeNow] = [mine, published].map(notebook => notebook.metadata.creditkit?.generated);
  if (now === latest || (origin ? origin === latest : !made || made === madeNow)) {
    if (origin !== latest) model.setMetadata(ORIGIN, record(published));
    return 'current';
  }
  if (now !== origin) return 'behind';
  await show(panel, published, published.cells);
  return 'renewed';
}

// Keeps the student's notebook under another name, and puts the published one in its place. An
// answer is copied over only if its cell was published unchanged, lest it hide a correction.
export async function moveOver(panel, published, contents) {
  const mine = panel.model.toJSON();
  const kept = await freeName(panel.context.path, contents);
  await contents.save(kept, { type: 'notebook', format: 'json', content: mine });

  const origin = new Set(mine.metadata[ORIGIN]);
  const given = new Set(sums([...origin]).split(','));
  const worked = origin.size ? mine.cells.filter(cell => text(cell) && !given.has(checksum(cell))) : [];
  const lines = record(published);
  let copied = 0;
  const cells = published.cells.map((cell, index) => {
    const answer = nameOf(cell) && worked.find(other => nameOf(other) === nameOf(cell));
    if (answer?.cell_type !== cell.cell_type || !origin.has(lines[index])) return cell;
    copied++;
    return { ...cell, source: answer.source };
  });
  await show(panel, published, cells);
  return { kept, copied, answers: worked.length };
}

async function show(panel, published, cells) {
  const metadata = { ...published.metadata, [ORIGIN]: record(published) };
  panel.model.fromJSON(structuredClone({ ...published, metadata, cells }));
  await panel.context.save();
}

async function freeName(path, contents) {
  for (let count = 1; ; count++) {
    const name = path.replace(/\.ipynb$/, ` (earlier work${count > 1 ? ` ${count}` : ''}).ipynb`);
    if (await contents.get(name, { content: false }).then(() => false, () => true)) return name;
  }
}
