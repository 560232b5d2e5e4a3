/** Builds and drives the clients that others have written. It needs Cargo. */
import { execFileSync, spawn } from 'node:child_process'
import { cpSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'

const source = (name) => join(import.meta.dirname, name)
/** Outside test/, whose patterns would match the packages' files. */
const built = (name) => join(import.meta.dirname, '../../.cache', name)
const run = (cwd, program, ...args) => execFileSync(program, args, { cwd, stdio: ['ignore', 2, 2] })

export function buildRust() {
  run(source('rust'), 'cargo', 'build', '--quiet', '--target-dir', built('rust'))
  return [built('rust/debug/rendezvous-client')]
}

export function buildJs() {
  cpSync(source('js'), built('rendezvous-js'), { recursive: true })
  run(built('rendezvous-js'), 'npm', 'install', '--loglevel=error', '--no-audit')
  return [process.execPath, built('rendezvous-js/main.js')]
}

/** `ask(command, point, namespace, number)` gives the client's answer. It claims an address with this port. */
export async function stockClient(t, [program, ...args], port) {
  const address = `/ip4/127.0.0.1/tcp/${port}`
  const child = spawn(program, [...args, address], { stdio: ['pipe', 'pipe', 'inherit'] })
  t.after(() => child.kill())
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]()
  const next = async () => JSON.parse((await lines.next()).value)
  const ask = (...words) => {
    child.stdin.write(`${words.join(' ')}\n`)
    return next()
  }
  return { ...(await next()), address, ask }
}
