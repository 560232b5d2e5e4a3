import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import Cup from './cup.js'

/** The CUP of another checkout, to see what a change has done to the speed. */
export default class Baseline extends Cup {
  constructor(job) {
    super(job)
    const testnet = pathToFileURL(join(job.baseline, 'src/testnet.ts'))
    this.createTestnet = async (options) => (await import(testnet)).createTestnet(options)
  }
}
