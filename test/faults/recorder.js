import { History } from '../judge/history.js'

/** So long that no refresh can cover up a loss, and no expiry can remove a dead provider. */
const TTL = 86_400_000
/** On loopback a trip is mostly the wait for a CPU, which 24 processes share. */
const NETWORK = { hop: 20, leastTrip: 1000 }

/** Makes the calls to the nodes' processes, and records them for the judge. A node's current run is its `run`. */
export class Recorder {
  history = new History({ now: () => performance.now(), ...NETWORK })
  /** By key, the nodes that provide it, each with whether its last call has been acknowledged. */
  #providers = new Map()
  #values = 0

  /** `node` has been told to start with these options of `can()` and `cup()`. */
  started(node, { can: { mode, bootstrap = [], ...can } = {}, cup }) {
    const peers = bootstrap.map((address) => address.split('/p2p/').at(-1))
    const datastore = node.run !== undefined
    const options = { ...can, ...cup }
    node.run = this.history.start({ peer: node.id, client: mode === 'client', bootstrap: peers, datastore, options })
    node.sets = new Map()
  }

  /** Resolves when the run has joined, or has ended. */
  async ready(node) {
    const { run } = node
    while (run.ready === Infinity && run.stopping === Infinity && node.running) {
      await node.call('ready').then(
        () => this.history.ready(run),
        () => new Promise((resolve) => setTimeout(resolve, 100))
      )
    }
  }

  kill(node) {
    this.history.end(node.run, 'killed')
    node.signal('SIGKILL')
  }

  /** Ends the node but not its process. With a goodbye, it withdraws what it provides. */
  async halt(node, goodbye) {
    const { history } = this
    history.stopping(node.run)
    for (const [key, providers] of goodbye ? this.#providers : []) {
      if (providers.has(node)) history.write(node.run, key, undefined, { onStop: true })
    }
    await node.call('halt', goodbye)
    history.end(node.run, goodbye ? 'stopped' : 'killed')
  }

  /** Returns the function that ends the fault. */
  fault(kind, node) {
    return this.history.fault(kind, { peer: node.id })
  }

  /** Tells whether the provide was acknowledged. */
  async provide(node, key, { ephemeral = false } = {}) {
    const offer = { value: `v${this.#values++}`, ttl: TTL, ephemeral }
    const providers = this.#providers.get(key) ?? new Map()
    this.#providers.set(key, providers.set(node, false))
    const acknowledged = await this.#write(node, key, offer)
    if (providers.has(node)) providers.set(node, acknowledged && !ephemeral)
    return acknowledged
  }

  withdraw(node, key) {
    this.#providers.get(key)?.delete(node)
    return this.#write(node, key, undefined)
  }

  /** Gives the `entries`, and whether the key was `cached`. */
  async lookup(node, key) {
    const record = this.history.lookup(node.run, key)
    const result = await recordingFailure(node.call('lookup', key), record)
    record(result.entries)
    return result
  }

  /** The latest set of a watch, which the first call begins. */
  watched(node, key) {
    const { sets } = node
    if (sets.has(key)) return sets.get(key)
    const { yielded, end } = this.history.watch(node.run, key)
    const onSet = (entries) => {
      sets.set(key, entries)
      yielded(entries)
    }
    sets.set(key, undefined)
    recordingFailure(node.stream(onSet, 'watch', key), yielded).then(end, () => sets.delete(key))
    return undefined
  }

  keys() {
    return [...this.#providers.keys()]
  }

  /** The live nodes whose last call for the key was an ordinary provide that has been acknowledged. */
  providers(key) {
    return [...this.#providers.get(key)].flatMap(([node, listed]) => (listed && node.running ? node.id : []))
  }

  async #write(node, key, offer) {
    const record = this.history.write(node.run, key, offer)
    try {
      await recordingFailure(node.call(offer === undefined ? 'withdraw' : 'provide', key, offer), record)
      record(undefined)
      return true
    } catch {
      return false
    }
  }
}

/** A call whose own process was killed has no result. */
function recordingFailure(call, record) {
  return call.catch((error) => {
    if (error.name !== 'Exited') record(error.name)
    throw error
  })
}
