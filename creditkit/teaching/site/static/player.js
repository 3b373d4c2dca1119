// Replays a recorded explorer. Every drawing and number was made by its Python function; this
// script only looks up the frame that belongs to the controls' positions.

// The recording at `address`: its size, its pieces of SVG and its frames.
async function recording(address) {
  const packed = await new Promise((play, onerror) => load(address, {play, onerror}));
  const bytes = Uint8Array.from(atob(packed), letter => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).json();
}

// A finger moves a slider by a tap or a sideways drag. One that scrolls the page leaves it alone.
function steady(slider, show) {
  let touch = null;
  function follow({clientX}) {
    const {left, width} = slider.getBoundingClientRect(), thumb = 16;
    slider.value = touch.value = Math.round(slider.max * (clientX - left - thumb / 2) / (width - thumb));
    show();
  }
  const on = (name, act) => slider.addEventListener(name, act, {passive: true});
  on("touchstart", ({changedTouches: [{clientX, clientY}]}) => {
    touch = {clientX, clientY, value: slider.value, way: ""};
  });
  on("touchmove", ({changedTouches: [finger]}) => {
    const [across, down] = ["clientX", "clientY"].map(axis => Math.abs(finger[axis] - touch[axis]));
    if (Math.max(across, down) > 8) touch.way ||= across > down ? "across" : "down";
    if (touch.way === "across") follow(finger);
  });
  on("touchend", ({changedTouches: [finger]}) => {
    if (touch.way !== "down") follow(finger);
    touch = null;
  });
  on("touchcancel", () => (touch = null));
  on("input", () => touch && (slider.value = touch.value)); // the browser moves it at first touch
}

function player(figure) {
  const form = figure.querySelector("form");
  const inputs = [...figure.querySelectorAll("input, select")];
  const picture = figure.querySelector(".picture"), readout = figure.querySelector(".readout");
  const vector = name => document.createElementNS("http://www.w3.org/2000/svg", name);
  const svg = vector("svg"), wide = parseFloat(picture.style.width), recordings = {};
  svg.setAttribute("role", "img");
  svg.setAttribute("aria-label", figure.querySelector("img").alt);
  let view, film, shown = [], possible;

  function draw(frame) {
    const [wanted] = film.frames[possible = frame];
    while (svg.children.length > wanted.length) svg.lastChild.remove();
    wanted.forEach((piece, place) => {
      const group = svg.children[place] ?? svg.appendChild(vector("g"));
      if (shown[place] !== piece) group.innerHTML = film.pieces[piece];
    });
    shown = wanted;
  }

  function show() {
    let frame = 0;
    for (const input of inputs) {
      if (input.type === "range") {
        const names = input.dataset.names.split("\n");
        input.nextElementSibling.textContent = names[input.value];
        input.setAttribute("aria-valuetext", names[input.value]);
        frame = frame * names.length + input.valueAsNumber;
      } else {
        frame = frame * input.length + input.selectedIndex;
      }
    }
    const [, numbers, message] = film.frames[frame];
    if (message) {
      const lead = element("b", "This setting has no picture.");
      readout.replaceChildren(element("p", lead, ` ${message} The last possible one stays on show.`));
    } else {
      draw(frame);
      const row = ([name, value]) => element("div", element("dt", name), element("dd", value));
      readout.replaceChildren(element("dl", ...numbers.map(row)));
    }
  }

  form?.addEventListener("input", show);
  form?.addEventListener("submit", event => event.preventDefault());
  form?.addEventListener("reset", () => setTimeout(show)); // the inputs are reset after the event
  inputs.filter(input => input.type === "range").forEach(slider => steady(slider, show));

  // Where the wide drawing would be too small to read, the narrow one takes its place.
  return async () => {
    const wanted = view = figure.dataset.narrow && figure.clientWidth < 0.75 * wide ? "narrow" : "wide";
    const loaded = await (recordings[wanted] ??= recording(figure.dataset[wanted]));
    if (view !== wanted || film === loaded) return;
    [film, shown] = [loaded, []];
    svg.setAttribute("viewBox", `0 0 ${film.size.join(" ")}`);
    if (possible !== undefined) draw(possible);
    show();
    picture.replaceChildren(svg);
    picture.className = `picture ${view}`;
    picture.removeAttribute("tabindex");
    figure.classList.add("playing");
  };
}

addEventListener("DOMContentLoaded", () => {
  keepFitting(".explorer[data-wide]", figure => (figure.fit ??= player(figure))());
});
