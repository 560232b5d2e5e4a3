/** `--check`: when a service counts as up, and when as down. */
import { setTimeout as sleep } from 'node:timers/promises'
import { CHECK_DEFAULTS, type ProvideFlags } from '../flags.ts'
import { say } from '../terminal/output.ts'
import { type Probe, probeOf } from './probe.ts'

export class Check {
  private readonly probe: Probe
  private readonly interval: number
  private readonly passes: number
  private readonly failures: number
  private readonly name: string
  private told: string | undefined

  constructor(target: URL, flags: ProvideFlags) {
    this.interval = flags.checkInterval ?? CHECK_DEFAULTS.interval
    this.passes = flags.checkPasses ?? CHECK_DEFAULTS.passes
    this.failures = flags.checkFailures ?? CHECK_DEFAULTS.failures
    this.probe = probeOf(target, flags.checkTimeout ?? Math.max(CHECK_DEFAULTS.timeout, this.interval))
    // Without a password or a query, which may hold a token.
    this.name = `${target.protocol}//${target.host}${target.pathname}`
  }

  /** Both of these reject when the signal aborts. */
  async untilPassing(signal: AbortSignal): Promise<void> {
    for (let passes = 0; ; await sleep(this.interval, undefined, { signal })) {
      const problem = await this.probe(signal)
      passes = problem === undefined ? passes + 1 : 0
      if (passes === this.passes) return this.tell('passes')
      if (problem !== undefined) this.tell(`fails: ${problem}`)
    }
  }

  async untilFailing(signal: AbortSignal): Promise<void> {
    for (let failures = 0; ; ) {
      await sleep(this.interval, undefined, { signal })
      const problem = await this.probe(signal)
      failures = problem === undefined ? 0 : failures + 1
      if (failures === this.failures) return this.tell(`fails: ${problem}`)
    }
  }

  /** Says the result if it is news. */
  private tell(result: string): void {
    if (result !== this.told) say(`the check of ${this.name} ${result}`)
    this.told = result
  }
}
