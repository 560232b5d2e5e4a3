import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { normalise } from '../../src/core/zone.ts'

const MEMBER = fileURLToPath(new URL('member.js', import.meta.url))

/** A node in a child process; member.js has its options and methods. */
export class NodeProcess {
  #child
  #calls = new Map()
  #lastId = 0

  /** `wrapper` is a command that runs the rest of its arguments, such as `ip netns exec`. */
  constructor(options = {}, wrapper = [], script = MEMBER) {
    const [command, ...args] = [...wrapper, process.execPath, script, JSON.stringify(options)]
    this.#child = spawn(command, args, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] })
    this.#child.on('message', ({ id, item, result, error }) =>
      item === undefined ? this.#settle(id, result, error) : this.#calls.get(id)?.onItem(item)
    )
    /** Gives the exit code, or the signal. */
    this.exited = once(this.#child, 'exit').then(([code, signal]) => {
      for (const id of this.#calls.keys()) this.#settle(id, undefined, { name: 'Exited', message: 'the process ended' })
      return code ?? signal
    })
    /** Resolves once the node runs, with its `id` and `addresses` set. */
    this.started = this.#expect(0).then((identity) => Object.assign(this, identity))
  }

  get running() {
    return this.#child.exitCode === null && this.#child.signalCode === null
  }

  call(method, ...args) {
    const id = ++this.#lastId
    const reply = this.#expect(id)
    this.#child.send({ id, method, args }, (error) => {
      if (error) this.#settle(id, undefined, { name: 'Exited', message: error.message })
    })
    return reply
  }

  /** Calls a method that is a generator. `onItem` gets each item, and the promise tells of the end. */
  stream(onItem, method, ...args) {
    const reply = this.call(method, ...args)
    this.#calls.get(this.#lastId).onItem = onItem
    return reply
  }

  signal(name) {
    this.#child.kill(name)
  }

  kill() {
    this.signal('SIGKILL')
    return this.exited
  }

  /** Stops the node, lets go of the process, and waits for it to end. */
  async stop() {
    await this.call('stop')
    this.#child.disconnect()
    return this.exited
  }

  #expect(id) {
    return new Promise((resolve, reject) => this.#calls.set(id, { resolve, reject }))
  }

  #settle(id, result, error) {
    const call = this.#calls.get(id)
    this.#calls.delete(id)
    if (error === undefined) call?.resolve(result)
    else call?.reject(Object.assign(new Error(error.message), error))
  }
}

/** Whether each of the processes serves a part of the space, and the parts tile it. */
export async function tile(processes) {
  const views = await Promise.all(processes.map((process) => process.call('overlay')))
  const zones = views.flatMap((view) => view.zones)
  const whole = normalise(zones)[0] === '' && zones.reduce((area, zone) => area + 2 ** -zone.length, 0) === 1
  return whole && views.every(({ ready, arriving, gaps }) => ready && arriving === 0 && gaps === 0)
}
