import { Command, type ParseOptionsResult } from 'commander'

/** All that follows `--exec` is the user's command, with or without a `--` before it. */
export class ExecCommand extends Command {
  override parseOptions(args: string[]): ParseOptionsResult {
    for (let index = 0; index < args.length && args[index] !== '--'; index++) {
      if (args[index] === '--exec') {
        this.setOptionValue('exec', args.slice(index + (args[index + 1] === '--' ? 2 : 1)))
        return super.parseOptions(args.slice(0, index))
      }
      if (this.options.some(({ long, required }) => required && long === args[index])) index++
    }
    return super.parseOptions(args)
  }
}
