import assert from 'node:assert/strict'
import { isBuiltin } from 'node:module'
import { test } from 'node:test'
import { build } from 'esbuild'
import { linesOf, ROOT } from './run-script.js'

const NODE_GLOBALS = ['Buffer', 'process', 'global', 'setImmediate', '__dirname']

/** What a browser's bundle of this source would need from Node: its modules, and in our own code its globals. */
async function needsOfNode(contents) {
  const bundle = (options) =>
    build({ stdin: { contents, resolveDir: ROOT }, bundle: true, format: 'esm', write: false, ...options })
  const { metafile } = await bundle({ platform: 'browser', external: ['node:*'], metafile: true })
  const modules = Object.values(metafile.inputs).flatMap(({ imports }) => imports.map(({ path }) => path))
  const define = Object.fromEntries(NODE_GLOBALS.map((name) => [name, `NODE_GLOBAL_${name}`]))
  const [own] = (await bundle({ packages: 'external', define })).outputFiles
  return [...modules.filter(isBuiltin), ...(own.text.match(/(?<=NODE_GLOBAL_)\w+/g) ?? [])]
}

test('the main entry pulls in nothing of Node', async () => {
  assert.deepEqual(await needsOfNode("export * from './dist/index.js'"), [])
})

test('the check for Node notices a module and a global', async () => {
  assert.deepEqual(await needsOfNode("import 'node:fs'; export default Buffer.alloc(1)"), ['node:fs', 'Buffer'])
})

test('CUP adds under 115 kB gzipped to a bundle', async () => {
  const added = (await linesOf('examples/bundle-size.js')).at(-1)
  const gzipped = Number(added.match(/^added: [\d.]+ kB minified, ([\d.]+) kB gzipped$/)[1])
  assert.ok(gzipped > 0 && gzipped < 115, added)
})
