// Compares each entry point's public API with its report in api/. With --update, rewrites the reports.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor'

const root = fileURLToPath(new URL('..', import.meta.url))
const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
const scratch = mkdtempSync(join(tmpdir(), 'cup-api-'))

for (const [entry, { types }] of Object.entries(exports)) {
  const name = entry === '.' ? 'index' : entry.slice(2)
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: join(root, 'package.json'),
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: join(root, types),
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: {
            target: 'es2023',
            lib: ['es2024', 'dom'],
            module: 'nodenext',
            types: ['node'],
            skipLibCheck: true
          },
          files: [join(root, types)]
        }
      },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: join(root, 'api'),
        reportTempFolder: scratch,
        includeForgottenExports: true
      },
      messages: {
        extractorMessageReporting: {
          default: { logLevel: 'none' },
          // The testnet's types are made of the main entry's.
          'ae-forgotten-export': { logLevel: name === 'testnet' ? 'none' : 'error', addToApiReportFile: false }
        },
        tsdocMessageReporting: { default: { logLevel: 'none' } }
      }
    }
  })
  const update = process.argv.includes('--update')
  const { succeeded } = Extractor.invoke(config, { localBuild: update, printApiReportDiff: true })
  if (succeeded) continue
  console.error(`The API of ${entry} differs from api/${name}.api.md. All that the report lists is promised for good.`)
  console.error('If the change only adds to it, run: npm run check:api -- --update')
  process.exitCode = 1
}
rmSync(scratch, { recursive: true })
