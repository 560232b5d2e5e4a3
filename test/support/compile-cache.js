/** Spares a test's process, and each that it starts, the stripping of types and the compiling of libp2p. */
import { enableCompileCache } from 'node:module'
import { fileURLToPath } from 'node:url'

process.env.NODE_COMPILE_CACHE = fileURLToPath(new URL('../../node_modules/.cache/cup', import.meta.url))
enableCompileCache()
