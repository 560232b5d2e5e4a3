/**
 * Round trips in ms between ten regions: Dallas, Toronto, Washington, Frankfurt, London, Madrid, Osaka, Sydney, Tokyo
 * and São Paulo. They are the averages that IBM Cloud published for 27 July to 25 August 2024.
 */
const ROUND_TRIPS = [
  [2, 34, 31, 123, 113, 119, 150, 186, 143, 146],
  [34, 2, 19, 93, 82, 108, 168, 215, 162, 129],
  [31, 19, 2, 91, 75, 87, 172, 214, 164, 118],
  [123, 93, 91, 2, 13, 29, 232, 250, 233, 198],
  [113, 83, 75, 13, 2, 27, 244, 261, 243, 188],
  [122, 106, 88, 29, 27, 2, 257, 275, 258, 209],
  [150, 169, 172, 231, 243, 257, 2, 122, 9, 293],
  [186, 214, 214, 249, 261, 275, 122, 2, 115, 328],
  [143, 162, 166, 233, 244, 256, 9, 115, 2, 284],
  [144, 128, 119, 196, 187, 208, 291, 328, 283, 2]
]

/** Spreads peers evenly over the regions, in the order in which they are first named. Gives the one-way delay in ms. */
export function acrossRegions(): (from: string, to: string) => number {
  const regions = new Map<string, number>()
  const regionOf = (peer: string): number => {
    const region = regions.get(peer) ?? regions.size % ROUND_TRIPS.length
    regions.set(peer, region)
    return region
  }
  return (from, to) => (ROUND_TRIPS[regionOf(from)]?.[regionOf(to)] ?? 0) / 2
}
