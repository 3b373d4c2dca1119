import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';

// These files predate the linter. Every other JavaScript file is checked.
const unlintedFiles = [
  'creditkit/teaching/jupyter/labextensions/creditkit/static/entry.js',
  'creditkit/teaching/jupyter/labextensions/creditkit/static/kernel.js',
  'creditkit/teaching/jupyter/labextensions/creditkit/static/plugin.js',
  'creditkit/teaching/jupyter/labextensions/creditkit/static/slides.js',
  'creditkit/teaching/jupyter/labextensions/creditkit/static/wake.js',
  'creditkit/teaching/lite/extension/static/boot.js',
  'creditkit/teaching/lite/extension/static/editions.js',
  'creditkit/teaching/lite/extension/static/entry.js',
  'creditkit/teaching/lite/extension/static/kernel.js',
  'creditkit/teaching/lite/extension/static/plugin.js',
  'creditkit/teaching/lite/extension/static/work.js',
  'creditkit/teaching/site/static/book.js',
  'creditkit/teaching/site/static/player.js',
  'creditkit/teaching/site/static/search.js',
];

export default defineConfig([
  globalIgnores([...unlintedFiles, '.venv/', 'creditkit-course/', 'public/']),
  js.configs.recommended,
  { languageOptions: { globals: globals.browser } },
]);
