import { keyFault, type Place } from './contract.ts'
import { byId } from './dom.ts'

/** The place in the page's address, with which each tab comes back to its own after a reload. */
export function readPlace(): Place | undefined {
  const fields = new URLSearchParams(location.hash.slice(1))
  const key = (fields.get('key') ?? '').normalize('NFC')
  return keyFault(key) === undefined ? { key, node: Number(fields.get('node')) || 0 } : undefined
}

export function writePlace({ key, node }: Place): void {
  history.replaceState(null, '', `#${new URLSearchParams({ key, node: String(node) })}`)
}

/** Lets these fields outlast a reload, where the browser allows storage. */
export function keepFields(...ids: string[]): void {
  try {
    for (const id of ids) {
      const field = byId<HTMLInputElement>(id)
      field.value = sessionStorage.getItem(id) ?? field.value
      field.addEventListener('input', () => sessionStorage.setItem(id, field.value))
    }
  } catch {}
}
