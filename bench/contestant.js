// The parent's end of a child process.
import { fork } from 'node:child_process'
import { once } from 'node:events'

/** A child that takes so many ms over one step is stuck. */
const STALL = 300_000

/** Runs one system's scenarios step by step, and adds the results and errors to `run`. */
export class Contestant {
  /** How many rounds of the present scenario are to come. */
  rounds = 0

  constructor(job, scenarios, run, profile) {
    const profiling = ['--cpu-prof', `--cpu-prof-name=${job.system}-${job.size}-${job.delay}-${profile}.cpuprofile`]
    Object.assign(this, { job, scenarios, run })
    this.child = fork(new URL('child.js', import.meta.url), {
      execArgv: ['--expose-gc', ...(profile === undefined ? [] : profiling)],
      // Whatever a child prints stays out of the results.
      stdio: ['ignore', 2, 2, 'ipc']
    })
    this.ended = once(this.child, 'exit').then(([code, signal]) => ({
      error: `the process ended with ${signal ?? `code ${code}`}`
    }))
  }

  async start() {
    if ((await this.ask('start', this.job)) === undefined) this.scenarios = []
  }

  async grow(count) {
    if (this.scenarios.length === 0) return
    if ((await this.ask('growth', { step: 'grow', argument: count })) === undefined) this.scenarios = []
  }

  async prepare(scenario) {
    this.scenario = scenario
    this.rounds = (await this.step('prepare', scenario))?.value ?? 0
  }

  async round() {
    if (this.rounds-- > 0) await this.step('round')
  }

  async finish() {
    const result = (await this.step('finish'))?.value
    if (result !== undefined) this.run.results[this.scenario] ??= result
  }

  async stop() {
    if (this.child.connected) this.child.disconnect()
    await this.ended
  }

  /** A scenario that fails in one step takes no further ones. */
  async step(step, argument) {
    if (!this.scenarios.includes(this.scenario)) return undefined
    const reply = await this.ask(this.scenario, { step, argument })
    if (reply === undefined) this.scenarios = this.scenarios.filter((other) => other !== this.scenario)
    return reply
  }

  async ask(during, message) {
    const watchdog = setTimeout(() => this.child.kill('SIGKILL'), STALL)
    // If the process has ended, `ended` says how.
    this.child.send(message, () => {})
    const reply = await Promise.race([once(this.child, 'message').then(([reply]) => reply), this.ended])
    clearTimeout(watchdog)
    if (reply.error === undefined) return reply
    const { system, size, delay } = this.job
    this.run.errors.push(
      `${system}, ${size} nodes, ${delay === 'regions' ? delay : `${delay} ms`}, ${during}: ${reply.error}`
    )
    if (!this.child.connected) this.scenarios = []
    return undefined
  }
}
