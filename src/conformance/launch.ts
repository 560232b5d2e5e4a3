/** Runs the user's command as the member under test. */
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { InvalidParametersError } from '@libp2p/interface'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { printable } from '../wire/checks.ts'

/** One run of the member under test. */
export interface Member {
  /** How it has ended, if it has. */
  readonly ended: string | undefined
  /** The addresses that it has printed. */
  readonly printed: readonly Multiaddr[]
  /** Asks it to stop in good order. */
  leave(): void
  kill(): Promise<void>
}

export type Launch = (overlay: { bootstrap: Multiaddr; network: string; dimensions: number }) => Promise<Member>

const PLACEHOLDERS = ['bootstrap', 'network', 'dimensions', 'listen', 'port', 'dir'] as const
type Placeholder = (typeof PLACEHOLDERS)[number]

/** `${name}` is left alone, for a command that is a shell's. */
const PLACEHOLDER = /(?<!\$)\{([a-z]+)\}/g
const ADDRESS = /\/ip[46]\/[\d.:a-f]+\/tcp\/\d+(\/ws)?/g
const POSIX = process.platform !== 'win32'
/** How much is kept of the start of its stdout, and of the end of its stderr. */
const KEPT = 16_384

const PROBLEMS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such program',
  EACCES: 'it is no program that this user may run'
}

/** What must be undone if this process exits before a member has been killed. */
const leftovers = new Set<() => void>()
process.on('exit', () => {
  for (const remove of leftovers) remove()
})

export function placeholdersOf(command: readonly string[]): Set<Placeholder> {
  const names = command.flatMap((word) => [...word.matchAll(PLACEHOLDER)].map(([, name]) => name as Placeholder))
  const unknown = names.find((name) => !PLACEHOLDERS.includes(name))
  if (unknown === undefined) return new Set(names)
  const known = PLACEHOLDERS.map((name) => `{${name}}`).join(', ')
  throw new InvalidParametersError(`{${unknown}} is no placeholder. There are ${known}`)
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}

function addressesIn(text: string): Multiaddr[] {
  return (text.match(ADDRESS) ?? []).flatMap((address) => {
    try {
      return [multiaddr(address)]
    } catch {
      return []
    }
  })
}

export function commandLauncher(command: readonly string[]): Launch {
  const used = placeholdersOf(command)
  return async ({ bootstrap, network, dimensions }) => {
    const port = used.has('port') ? await freePort() : 0
    const dir = used.has('dir') ? mkdtempSync(join(tmpdir(), 'cup-conformance-')) : ''
    const values = { bootstrap, network, dimensions, listen: `/ip4/127.0.0.1/tcp/${port}`, port, dir }
    const [program = '', ...args] = command.map((word) =>
      word.replace(PLACEHOLDER, (_, name: Placeholder) => String(values[name]))
    )
    // In a process group of its own, all that it starts can be signalled with it, and the terminal's Ctrl-C is ours.
    const child = spawn(program, args, {
      detached: POSIX,
      stdio: ['ignore', 'pipe', 'pipe'],
      env: { ...process.env, CUP_BOOTSTRAP: bootstrap.toString(), CUP_NETWORK: network }
    })
    const signal = (name: NodeJS.Signals): void => {
      try {
        if (child.pid !== undefined) process.kill(POSIX ? -child.pid : child.pid, name)
      } catch {
        // They have all ended already.
      }
    }
    const remove = (): void => {
      leftovers.delete(remove)
      signal('SIGKILL')
      if (dir !== '') rmSync(dir, { recursive: true, force: true, maxRetries: 3 })
    }
    leftovers.add(remove)
    await once(child, 'spawn').catch((error: NodeJS.ErrnoException) => {
      remove()
      const problem = PROBLEMS[error.code ?? ''] ?? error.message
      throw new InvalidParametersError(`cannot run ${JSON.stringify(program)}: ${problem}`)
    })

    const output = { stdout: '', stderr: '' }
    child.stdout.setEncoding('utf8').on('data', (text: string) => {
      if (output.stdout.length < KEPT) output.stdout += text
    })
    child.stderr.setEncoding('utf8').on('data', (text: string) => {
      output.stderr = (output.stderr + text).slice(-KEPT)
    })
    const exited = once(child, 'exit')
    let ended: string | undefined
    child.on('close', (code, name) => {
      const words = printable(output.stderr.trim().replace(/\s+/g, ' ').slice(-200))
      ended = `it ended with ${name ?? `code ${code}`}${words === '' ? '' : `, after saying: ${words}`}`
    })
    return {
      get ended() {
        return ended
      },
      get printed() {
        return addressesIn(output.stdout)
      },
      leave: () => signal('SIGTERM'),
      async kill() {
        if (leftovers.has(remove)) remove()
        await exited
        child.stdout.destroy()
        child.stderr.destroy()
      }
    }
  }
}
