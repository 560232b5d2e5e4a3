import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { Space } from '../../src/can/terms/space.ts'
import { normalise, within } from '../../src/core/zone.ts'
import { freePorts } from '../nodes/support.js'
import { until } from '../support/wait.js'
import { NodeProcess } from './node-process.js'
import { Recorder } from './recorder.js'

const SCRIPT = fileURLToPath(new URL('cluster-node.js', import.meta.url))

export const pick = (list) => list[Math.floor(Math.random() * list.length)]
export const isIn = (zones, key) => within(zones, Space.of(2).locate(key))

/** Polls gently, since each look is a call to every process. Gives the ms that it took. */
export async function timeUntil(what, condition) {
  const start = performance.now()
  await until(what, async () => (await condition()) || sleep(100), 90_000)
  return performance.now() - start
}

/** Members and clients in processes of their own. */
export class Cluster {
  recorder = new Recorder()
  everyone = []
  /** The members that no fault is acting on. */
  healthy = []
  /** The members that one is, and that can still be asked. */
  ailing = []
  #ports = new Set()

  /** The options of `can()` that lead to the first three healthy members. */
  get entrance() {
    return { bootstrap: this.healthy.slice(0, 3).flatMap(({ addresses }) => addresses) }
  }

  async spawn(can) {
    const port = await until('a port is free', async () => (await freePorts(1)).find((port) => !this.#ports.has(port)))
    this.#ports.add(port)
    const node = new NodeProcess({ port, can }, [], SCRIPT)
    this.everyone.push(node)
    await node.started
    this.recorder.started(node, { can })
    await node.call('ready')
    this.recorder.history.ready(node.run)
    return node
  }

  client() {
    return this.spawn({ mode: 'client', bootstrap: pick(this.healthy).addresses })
  }

  /** Starts members, two at a time, until so many are healthy. */
  async growTo(count) {
    while (this.healthy.length < count) {
      const length = Math.min(count - this.healthy.length, this.healthy.length === 0 ? 1 : 2)
      const batch = Array.from({ length }, () => this.spawn({ bootstrap: pick(this.healthy)?.addresses }))
      this.healthy.push(...(await Promise.all(batch)))
    }
    await this.settled()
  }

  /** Takes a member from the healthy ones. */
  take(member = pick(this.healthy)) {
    this.healthy = this.healthy.filter((other) => other !== member)
    return member
  }

  /** Runs the fault, during which the members count as ailing. */
  async afflict(members, fault) {
    this.ailing = members.map((member) => this.take(member))
    await fault()
    await Promise.all(members.map((member) => timeUntil('it has joined again', () => this.#isReady(member))))
    this.ailing = []
    this.healthy.push(...members)
  }

  views() {
    return Promise.all(this.healthy.map((member) => member.call('overlay')))
  }

  /** Whether each healthy member has joined, and their zones tile the space. Entries may still be missing. */
  async isWhole(condition = () => true) {
    const views = await this.views()
    const zones = views.flatMap((view) => view.zones)
    const tiled = normalise(zones)[0] === '' && zones.reduce((area, zone) => area + 2 ** -zone.length, 0) === 1
    return tiled && views.every((view) => view.ready && view.zones.length > 0 && view.gaps === 0 && condition(view))
  }

  /** Waits until the overlay is whole, and each member answers for its one zone. */
  settled() {
    const atRest = ({ arriving, zones }) => arriving === 0 && zones.length === 1
    return timeUntil('the overlay has settled', () => this.isWhole(atRest))
  }

  async #isReady(member) {
    return (await member.call('overlay')).ready
  }
}
