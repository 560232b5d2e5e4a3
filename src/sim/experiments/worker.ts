import { parentPort } from 'node:worker_threads'
import type { SimOptions } from '../api.ts'
import { simulate } from '../simulate.ts'

parentPort?.on('message', (options: SimOptions) => parentPort?.postMessage(simulate(options)))
