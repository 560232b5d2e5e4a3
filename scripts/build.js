// Compiles src/ into dist/, copies the files that are not TypeScript beside it, and bundles the command's packages.
import { execFileSync } from 'node:child_process'
import { chmodSync, cpSync, existsSync, rmSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { vendor } from './vendor.js'

const path = (name) => fileURLToPath(new URL(`../${name}`, import.meta.url))

if (process.argv.includes('--clean')) rmSync(path('dist'), { recursive: true, force: true })
execFileSync(process.execPath, [path('node_modules/typescript/bin/tsc'), '--project', path('.')], { stdio: 'inherit' })
cpSync(path('src'), path('dist'), { recursive: true, filter: (file) => !file.endsWith('.ts') })
await vendor()
if (existsSync(path('dist/cli/bin.js'))) chmodSync(path('dist/cli/bin.js'), 0o755)
