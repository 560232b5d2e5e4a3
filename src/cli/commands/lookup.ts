import { Command } from 'commander'
import { type ClientFlags, withClientFlags } from '../flags.ts'
import { answerJson, entryLine, sorted } from '../terminal/entries.ts'
import { EXIT } from '../terminal/failure.ts'
import { json, print, say } from '../terminal/output.ts'

async function lookup(text: string, flags: ClientFlags): Promise<void> {
  const { cidIn, parseKey } = await import('../terminal/keys.ts')
  const key = parseKey(text, flags.cid)
  const { asClient } = await import('../client.ts')
  await asClient(flags, undefined, async ({ services }) => {
    const entries = await services.cup.lookup(key)
    if (entries.length === 0) process.exitCode = EXIT.noProvider
    if (flags.json) print(answerJson(text, entries))
    else for (const entry of sorted(entries)) print(entryLine(entry))
    const hint = !flags.cid && cidIn(text) !== undefined ? '. It was taken as text: for a CID, add --cid' : ''
    if (entries.length === 0) say(`${json(text)} has no provider${hint}`)
  })
}

export function lookupCommand(): Command {
  return withClientFlags(new Command('lookup'))
    .summary("print a key's providers")
    .description("Print a key's providers, one a line: the peer id, its addresses and its value.")
    .argument('<key>', 'text, or with --cid a CID')
    .addHelpText(
      'after',
      `
Exits with ${EXIT.noProvider} if the key has no provider, and with ${EXIT.noNetwork} if it cannot find out.

Example:
  cup lookup printer --bootstrap 127.0.0.1:4001`
    )
    .action(lookup)
}
