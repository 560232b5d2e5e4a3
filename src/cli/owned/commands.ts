/** `cup id`, `cup grant` and `cup revoke`. Nothing here loads libp2p, so that --help is quick. */
import { Command } from 'commander'
import { MAX_GRANT_TTL, MIN_TTL } from '../../core/limits.ts'
import { parsePath, seconds, withBootstrapFlags } from '../flags.ts'

const actions = () => import('./actions.ts')

export function idCommand(): Command {
  return new Command('id')
    .summary("print an identity's peer id, or a key that it owns")
    .description(
      'Print the peer id of an identity file, or with a name the key that only it and its grantees can provide.'
    )
    .argument('[name]', 'text; with a final slash, a prefix for `cup list`')
    .requiredOption('--identity <file>', 'the private key, which is made if it is missing', parsePath)
    .addHelpText('after', '\nExample:\n  cup id billing --identity owner.key')
    .action(async (name, flags) => (await actions()).printId(name, flags))
}

export function grantCommand(): Command {
  return new Command('grant')
    .summary('let another peer provide an owned key')
    .description('Print a grant for `cup provide --grant`. It needs no network.')
    .argument('<name>', 'the name; with a final slash, all the names that begin so; / alone for every name')
    .requiredOption('--identity <file>', "the owner's private key", parsePath)
    .requiredOption('--to <peer>', 'the peer id that may provide it')
    .requiredOption('--ttl <seconds>', 'how long it lasts', seconds(MIN_TTL, MAX_GRANT_TTL))
    .option('--json', 'print the grant, its key and its end as JSON')
    .addHelpText(
      'after',
      '\nExample:\n  cup grant models/ --identity owner.key --to "$(cup id --identity worker.key)" --ttl 86400 > worker.grant'
    )
    .action(async (name, flags) => (await actions()).grant(name, flags))
}

export function revokeCommand(): Command {
  const command = withBootstrapFlags(new Command('revoke'))
    .summary('end a grant early')
    .description("Revoke a grant. --identity is the owner's private key, and may be in use by another process.")
    .argument('<grant>', 'the grant, or a file that holds it')
    .option('--keep', 'keep the revocation published until the grant ends; without this, it holds for a day')
    .addHelpText('after', '\nExample:\n  cup revoke worker.grant --identity owner.key --bootstrap 127.0.0.1:4001')
  return command.action(async (grant, flags) => (await actions()).revoke(grant, flags))
}
