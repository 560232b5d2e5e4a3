// The places in a Markdown page that hold each part's results.
import { readFileSync, writeFileSync } from 'node:fs'

function split(file, part) {
  const [opening, closing] = [`<!-- results: ${part} -->`, `<!-- end of results: ${part} -->`]
  const text = readFileSync(file, 'utf8')
  const start = text.indexOf(opening)
  const end = text.indexOf(closing, start)
  if (start === -1 || end === -1) throw new Error(`${file} lacks the lines ${opening} and ${closing}`)
  return [text.slice(0, start + opening.length), text.slice(end)]
}

export function checkPage(file, parts) {
  for (const part of parts) split(file, part)
}

export function writePage(file, part, results) {
  const [before, after] = split(file, part)
  writeFileSync(file, [before, results, after].join('\n\n'))
}
