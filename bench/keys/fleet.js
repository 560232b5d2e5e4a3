import { fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

const MEMBERS = 4
/** Room for a million keys on three members, with either version's idea of an entry's size. */
const LIMITS = { directoryBytes: 2 ** 31 }

export const sum = (numbers) => numbers.reduce((total, each) => total + each, 0)

class Process {
  #waiting = new Map()
  #lastId = 0

  constructor(flags) {
    const execArgv = ['--expose-gc', '--max-old-space-size=4096', ...flags]
    this.child = fork(new URL('child.js', import.meta.url), { execArgv })
    this.child.on('message', ({ id, result, error }) => {
      const { resolve, reject } = this.#waiting.get(id)
      this.#waiting.delete(id)
      if (error === undefined) resolve(result)
      else reject(new Error(error))
    })
    this.exited = once(this.child, 'exit').then(([code, signal]) => {
      for (const { reject } of this.#waiting.values()) reject(new Error(`A node exited with ${code ?? signal}`))
    })
  }

  call(name, argument) {
    const id = ++this.#lastId
    this.child.send({ id, name, argument })
    return new Promise((resolve, reject) => this.#waiting.set(id, { resolve, reject }))
  }

  /** A process that is disconnected exits by itself, and so writes its profile. */
  end(gently = false) {
    if (gently && this.child.connected) this.child.disconnect()
    else this.child.kill('SIGKILL')
    return this.exited
  }
}

/** Four members and a provider, which is a client, each in a process of its own on loopback. */
export class Fleet {
  members = []
  #directory = mkdtempSync(join(tmpdir(), 'cup-keys-'))
  #all = []
  #lastSeed = 0

  /** `source` is the checkout to run, `flags` are Node's, and `provider` has the provider's options for `cup()`. */
  constructor({ source, flags = [], provider = {} }) {
    this.options = { source, flags, provider }
    process.once('exit', () => {
      for (const each of this.#all) each.end()
      rmSync(this.#directory, { recursive: true, force: true })
    })
  }

  get processes() {
    return [this.provider, ...this.members]
  }

  async start() {
    while (this.members.length < MEMBERS) await this.join()
    const can = { mode: 'client', bootstrap: this.members.map(({ address }) => address) }
    this.provider = await this.#start({ seed: ++this.#lastSeed, port: 0, can, cup: this.options.provider })
  }

  async join() {
    const seed = ++this.#lastSeed
    const can = { bootstrap: this.members.map(({ address }) => address), joinTimeout: 600_000 }
    const directory = join(this.#directory, `${seed}`)
    this.members.push(await this.#start({ seed, port: 0, directory, can, cup: { limits: LIMITS } }))
  }

  /** Kills all members, and starts them again with their identities, ports and datastores. */
  async restart() {
    const old = this.members.splice(0)
    await Promise.all(old.map((member) => member.end()))
    await Promise.all(
      old.map(async ({ init, address }) => {
        this.members.push(await this.#start({ ...init, port: Number(address.split('/')[4]) }))
      })
    )
  }

  each(name, argument) {
    return Promise.all(this.processes.map((each) => each.call(name, argument)))
  }

  stop() {
    return Promise.all(this.#all.map((each) => each.end(true)))
  }

  async #start(init) {
    const started = new Process(this.options.flags)
    this.#all.push(started)
    const address = await started.call('start', { ...init, source: this.options.source })
    return Object.assign(started, { init, address, peer: address.split('/').at(-1) })
  }
}
