import { NotStartedError } from '@libp2p/interface'
import { onAbort } from '../shims/abort.ts'

/** The calls in progress on a service. Each ends with its result, its signal, or the node's stop. */
export class Calls {
  private readonly open = new Set<(error: unknown) => void>()

  /** `begin` may return a function that cleans up. It is called however the call ends. */
  run<T>(
    signal: AbortSignal | undefined,
    begin: (resolve: (result: T) => void, reject: (error: unknown) => void) => (() => void) | undefined
  ): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      signal?.throwIfAborted()
      let cleanUp: (() => void) | undefined
      let unlisten: (() => void) | undefined
      const end = (): void => {
        unlisten?.()
        this.open.delete(fail)
        cleanUp?.()
        cleanUp = undefined
      }
      const fail = (error: unknown): void => {
        end()
        reject(error)
      }
      this.open.add(fail)
      cleanUp = begin((result) => {
        end()
        resolve(result)
      }, fail)
      if (this.open.has(fail)) unlisten = onAbort(signal, () => fail(signal?.reason))
      else end()
    })
  }

  stop(): void {
    for (const fail of [...this.open]) fail(new NotStartedError('The node has stopped'))
  }
}
