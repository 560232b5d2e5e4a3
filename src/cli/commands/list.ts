import { Command } from 'commander'
import { type OverlayFlags, withBootstrapFlags } from '../flags.ts'
import { namesJson } from '../terminal/entries.ts'
import { EXIT, UsageError } from '../terminal/failure.ts'
import { interruptible, interruption } from '../terminal/lifetime.ts'
import { drained, json, print, say } from '../terminal/output.ts'

/** Prints how each list differs from the one before. */
function changePrinter(): (keys: string[]) => void {
  let before = new Set<string>()
  return (keys) => {
    const after = new Set(keys)
    for (const key of before) if (!after.has(key)) print(`- ${key}`)
    for (const key of after) if (!before.has(key)) print(`+ ${key}`)
    before = after
  }
}

async function list(prefix: string, flags: OverlayFlags & { watch?: boolean }): Promise<void> {
  if (prefix !== '' && !prefix.endsWith('/'))
    throw new UsageError(`a prefix ends in a slash. Try ${json(`${prefix}/`)}`)
  if (prefix !== '') (await import('../terminal/keys.ts')).parseKey(prefix, false, 'the prefix')
  const { asClient } = await import('../client.ts')
  const nothing = `no key directly below ${json(prefix)} is provided with --catalog`
  if (flags.watch !== true) {
    return await asClient(flags, undefined, async ({ services }) => {
      const keys = await services.cup.list(prefix)
      for (const line of flags.json ? [namesJson(prefix, keys)] : keys) print(line)
      if (keys.length > 0) return
      process.exitCode = EXIT.noProvider
      say(nothing)
    })
  }
  const signal = interruption()
  const { reportOutages } = await import('../overlay.ts')
  const show = flags.json ? (keys: string[]): void => print(namesJson(prefix, keys)) : changePrinter()
  await interruptible(signal, () =>
    asClient(flags, signal, async (client) => {
      reportOutages(client, signal)
      for await (const keys of client.services.cup.watchList(prefix, { signal })) {
        show(keys)
        if (keys.length === 0) say(`${nothing}; still watching`)
        await drained(signal)
      }
    })
  )
}

export function listCommand(): Command {
  return withBootstrapFlags(new Command('list'))
    .summary('print the keys on offer below a prefix')
    .description('Print the keys directly below a prefix that someone provides with --catalog, one a line.')
    .argument('[prefix]', 'text that ends in a slash; without it, the keys that have none', '')
    .option('--watch', 'go on until interrupted: + for a new key, and - for one that has gone')
    .addHelpText(
      'after',
      `
Exits with ${EXIT.noProvider} if there is none, and with ${EXIT.noNetwork} if it cannot find out.

Example:
  cup list models/ --bootstrap 127.0.0.1:4001`
    )
    .action(list)
}
