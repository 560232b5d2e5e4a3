import { Command } from 'commander'
import { type ClientFlags, wholeNumber, withClientFlags } from '../flags.ts'
import { problemsOf, surveyJson, surveyLines } from '../survey.ts'
import { EXIT } from '../terminal/failure.ts'
import { print, say } from '../terminal/output.ts'

async function status(text: string | undefined, flags: ClientFlags & { members?: number }): Promise<void> {
  const key =
    text === undefined ? undefined : { text, parsed: (await import('../terminal/keys.ts')).parseKey(text, flags.cid) }
  const { asClient } = await import('../client.ts')
  await asClient({ ...flags, dialsAnyone: true }, undefined, async ({ services: { can } }) => {
    const survey = await can.survey()
    const question = { members: flags.members, key: key && { text: key.text, point: can.locate(key.parsed) } }
    for (const line of flags.json ? [surveyJson(survey, question)] : surveyLines(survey, question)) print(line)
    for (const problem of problemsOf(survey, question)) {
      say(problem)
      process.exitCode = EXIT.failure
    }
  })
}

export function statusCommand(): Command {
  const command = new Command('status')
    .summary("list the members, and check the overlay's health")
    .description(
      'List every member with its share of the key space, its round trip and its addresses. Say whether every key ' +
        "has an owner, and whether the owners' heirs have whole copies."
    )
    .argument('[key]', 'also name the authority and the heirs of this key')
    .option('--members <count>', 'fail if there are fewer members than this', wholeNumber(1, 4096))
  return withClientFlags(command)
    .addHelpText(
      'after',
      `
Exits with ${EXIT.failure} if something is wrong, and with ${EXIT.noNetwork} if it reaches no member.

Example:
  cup status --members 3 --bootstrap 127.0.0.1:4001`
    )
    .action(status)
}
