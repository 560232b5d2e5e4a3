/** What libp2p 3 uses and Node 20 lacks. Only the command loads this: the library patches no global. */

if (typeof Promise.withResolvers !== 'function') {
  Promise.withResolvers = <T>(): PromiseWithResolvers<T> => {
    const settlers = {} as Omit<PromiseWithResolvers<T>, 'promise'>
    const promise = new Promise<T>((resolve, reject) => Object.assign(settlers, { resolve, reject }))
    return { promise, ...settlers }
  }
}
