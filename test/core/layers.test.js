// The table of layers in docs/architecture.md.
import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { posix } from 'node:path'
import { it } from 'node:test'

const src = new URL('../../src/', import.meta.url)
const ORDER = [
  'core',
  'can',
  'directory',
  'provider',
  'repair',
  'cup',
  'offer',
  'node.ts',
  'errors.ts',
  'wire',
  'libp2p',
  'index.ts',
  'rendezvous',
  'testnet.ts',
  'sim',
  'conformance',
  'http',
  'ui',
  'cli'
]
/** The order within the folders that have subsystems. Their files that are not named here come after all of these. */
const SUBSYSTEMS = {
  can: ['terms', 'links', 'routing', 'ownership', 'join', 'merge'],
  cup: ['terms', 'state', 'push'],
  libp2p: ['shims', 'api', 'storage', 'dial', 'reachability', 'streams', 'offer']
}
const PURE = ['core', 'can', 'directory', 'provider', 'repair', 'cup', 'offer', 'node.ts']

const files = readdirSync(src, { recursive: true })
  .map((name) => name.replaceAll('\\', '/'))
  .filter((name) => name.endsWith('.ts'))
  .map((name) => ({ name, layer: name.split('/')[0], text: readFileSync(new URL(name, src), 'utf8') }))
const importsOf = (text) => [...text.matchAll(/(?:from |import\()'([^']+)'/g)].map(([, specifier]) => specifier)

it('imports run one way, and the protocol knows nothing of the overlay', () => {
  for (const { name, layer, text } of files) {
    assert.ok(ORDER.includes(layer), `${name} is in no layer`)
    for (const specifier of importsOf(text).filter((each) => each.startsWith('.'))) {
      const [target] = posix.join(posix.dirname(name), specifier).split('/')
      const allowed =
        ORDER.indexOf(target) <= ORDER.indexOf(layer) && !(target === 'can' && layer !== 'can' && PURE.includes(layer))
      assert.ok(allowed, `${name} imports ${specifier}`)
    }
  }
})

/** Each import within the source, with the folder that holds both files and the two names in it that lead to them. */
const imports = files.flatMap(({ name, text }) =>
  importsOf(text).flatMap((specifier) => {
    if (!specifier.startsWith('.')) return []
    const target = posix.join(posix.dirname(name), specifier)
    const [from, to] = [name.split('/'), target.split('/')]
    const depth = from.findIndex((part, index) => part !== to[index])
    return { name, target, folder: from.slice(0, depth).join('/'), from: from[depth], to: to[depth] }
  })
)

it('imports run one way between the subsystems of a folder', () => {
  for (const [parent, order] of Object.entries(SUBSYSTEMS)) {
    const inner = imports.filter(({ folder }) => folder === parent)
    const rank = (part) => (part.endsWith('.ts') ? order.length : order.indexOf(part))
    assert.ok(inner.length > 10)
    for (const { name, target, from, to } of inner) {
      assert.ok(rank(from) >= 0 && rank(to) >= 0, `${name} or ${target} is in no subsystem`)
      assert.ok(rank(to) <= rank(from), `${name} imports ${target}`)
    }
  }
})

it('the files and subfolders of each folder can be put in an order that all its imports run down', () => {
  for (const [folder, all] of Map.groupBy(imports, ({ folder }) => folder)) {
    let left = all
    for (let before = Infinity; left.length < before; ) {
      before = left.length
      const [importers, imported] = ['from', 'to'].map((end) => new Set(left.map((each) => each[end])))
      left = left.filter(({ from, to }) => imported.has(from) && importers.has(to))
    }
    const circle = left.map(({ name, target }) => `${name} imports ${target}`)
    assert.deepEqual(circle, [], `the imports in src/${folder} have a circle`)
  }
})

it('the overlay and each of its subsystems are used through their index', () => {
  for (const { name, target, folder, to } of imports) {
    const entered = posix.join(folder, to)
    const closed = /^can(\/(?!terms)[\w-]+)?$/.test(entered)
    assert.ok(!closed || target === `${entered}/index.ts`, `${name} reaches into ${target}`)
  }
})

it('types are imported by statements, since only there does the linter look for import circles', () => {
  for (const { name, text } of files) assert.doesNotMatch(text, /typeof import\('\.|import\('\.[^']*'\)\.[A-Z]/, name)
})

it('the core has no clock, chance or I/O of its own', () => {
  const pure = files.filter(({ layer }) => PURE.includes(layer))
  assert.ok(pure.length > 30)
  for (const { name, text } of pure) {
    assert.doesNotMatch(
      text,
      /Date\.now|performance\.now|Math\.random|setTimeout|setInterval|queueMicrotask|\basync /,
      name
    )
    for (const specifier of importsOf(text)) assert.doesNotMatch(specifier, /^node:|libp2p/, name)
  }
})
