/** Why a port could not be had, and what to do. `flag` is the option that chooses another. */
export function portError(error: unknown, place: string, flag: string): unknown {
  const { code, syscall } = (error ?? {}) as NodeJS.ErrnoException
  if (syscall !== 'listen' && syscall !== 'getaddrinfo') return error
  const advice =
    code === 'EADDRINUSE'
      ? `the port is in use. Stop the program that has it, or choose another with ${flag}`
      : code === 'EACCES'
        ? `this user may not open the port. Choose one above 1023 with ${flag}`
        : `this machine has no such address (${code}). Give one of its own with ${flag}`
  return new Error(`cannot listen on ${place}: ${advice}`, { cause: error })
}
