// npm run trace [-- --seeds 300] prints a digest of every message, with its virtual time, of each soak seed and of
// both simulator presets. A change that only moves code leaves the output as it was.
import { createHash } from 'node:crypto'
import { parseArgs } from 'node:util'
import { simulate } from '../../src/sim/index.ts'
import { Network } from '../../src/sim/network.ts'
import { generate } from './generator.js'
import { run } from './run.js'

const { values } = parseArgs({ options: { seeds: { type: 'string', default: '300' } } })

/** The same text whatever the order of an object's fields. */
function canonical(value) {
  if (value === null || typeof value !== 'object') return String(value)
  if (value instanceof Uint8Array) return `<${value.length}>`
  if (Array.isArray(value)) return `[${value.map(canonical)}]`
  const names = Object.keys(value).filter((name) => value[name] !== undefined)
  return `{${names.sort().map((name) => `${name}:${canonical(value[name])}`)}}`
}

function record(name, play) {
  const { send } = Network.prototype
  const hash = createHash('sha256')
  let count = 0
  Network.prototype.send = function (from, to, protocol, message) {
    count++
    hash.update(`${this.clock.now()} ${from.id} ${to} ${protocol} ${canonical(message)}\n`)
    send.call(this, from, to, protocol, message)
  }
  try {
    play()
  } finally {
    Network.prototype.send = send
  }
  console.log(`${name}: ${count} messages, ${hash.digest('hex').slice(0, 16)}`)
}

for (let seed = 0; seed < Number(values.seeds); seed++) record(`seed ${seed}`, () => run(generate(seed)))

const small = { nodes: 48, keys: 12, replicas: 3, rate: 2, duration: 900_000 }
const variations = {
  plain: {},
  churn: { churn: 4, duration: 400_000 },
  'standard caching': { policy: 'standard' },
  'push level': { policy: { policy: 'push-level', level: 2 } },
  'subset of refreshes': { refreshes: { subset: 1 } },
  'low capacity': { slowdown: { pattern: 'up-and-down', share: 0.25 } }
}
for (const preset of ['paper', 'default']) {
  for (const [name, options] of Object.entries(variations)) {
    record(`${preset} preset, ${name}`, () => simulate({ ...small, preset, ...options }))
  }
}
