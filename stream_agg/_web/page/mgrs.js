// UTM and MGRS on WGS 84, by Krüger's series to the third order, which is good to a millimetre.

const RADIANS = Math.PI / 180;
const FLATTENING = 1 / 298.257223563;
const N = FLATTENING / (2 - FLATTENING);
const ECCENTRICITY = (2 * Math.sqrt(N)) / (1 + N);
const RADIUS_M = ((0.9996 * 6378137) / (1 + N)) * (1 + N ** 2 / 4 + N ** 4 / 64);
const FORWARD = [N / 2 - (2 * N ** 2) / 3 + (5 * N ** 3) / 16, (13 * N ** 2) / 48 - (3 * N ** 3) / 5, (61 * N ** 3) / 240];
const BACK = [N / 2 - (2 * N ** 2) / 3 + (37 * N ** 3) / 96, N ** 2 / 48 + N ** 3 / 15, (17 * N ** 3) / 480];
const TO_LATITUDE = [2 * N - (2 * N ** 2) / 3 - 2 * N ** 3, (7 * N ** 2) / 3 - (8 * N ** 3) / 5, (56 * N ** 3) / 15];
const BANDS = "CDEFGHJKLMNPQRSTUVWXX";
const LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ";

const modulo = (value, size) => ((value % size) + size) % size;
const eastOf = (lon, meridian) => modulo(lon - meridian + 180, 360) - 180;
const series = (terms, wave) => terms.reduce((sum, term, i) => sum + term * wave(2 * i + 2), 0);

/** Null near the poles, where UTM ends. */
export function zoneOf(lat, anyLon) {
  const lon = eastOf(anyLon, 0);
  if (lat < -80 || lat >= 84) return null;
  // Norway and Svalbard have zones of their own widths.
  if (lat >= 56 && lat < 64 && lon >= 3 && lon < 12) return 32;
  if (lat >= 72 && lon >= 0 && lon < 42) return 31 + 2 * Math.floor((lon + 3) / 12);
  return Math.floor(lon / 6) + 31;
}

/** Easting and northing. South of the equator the northing is negative. */
export function toUtm(lat, lon, zone) {
  const [sine, turn] = [Math.sin(lat * RADIANS), eastOf(lon, 6 * zone - 183) * RADIANS];
  const t = Math.sinh(Math.atanh(sine) - ECCENTRICITY * Math.atanh(ECCENTRICITY * sine));
  const [xi, eta] = [Math.atan2(t, Math.cos(turn)), Math.atanh(Math.sin(turn) / Math.hypot(1, t))];
  return [
    5e5 + RADIUS_M * (eta + series(FORWARD, (k) => Math.cos(k * xi) * Math.sinh(k * eta))),
    RADIUS_M * (xi + series(FORWARD, (k) => Math.sin(k * xi) * Math.cosh(k * eta))),
  ];
}

export function fromUtm(east, north, zone) {
  const [x, y] = [north / RADIUS_M, (east - 5e5) / RADIUS_M];
  const xi = x - series(BACK, (k) => Math.sin(k * x) * Math.cosh(k * y));
  const eta = y - series(BACK, (k) => Math.cos(k * x) * Math.sinh(k * y));
  const chi = Math.asin(Math.sin(xi) / Math.cosh(eta));
  const lat = chi + series(TO_LATITUDE, (k) => Math.sin(k * chi));
  return [lat / RADIANS, 6 * zone - 183 + Math.atan2(Math.sinh(eta), Math.cos(xi)) / RADIANS];
}

/** Metres within a 100 km square, cut and not rounded, as the standard asks. */
export const gridDigits = (metres, digits) => String(Math.floor(modulo(metres, 1e5))).padStart(5, "0").slice(0, digits);

/** As in "33V VD 69627 17497", or null near the poles. */
export function toMgrs(lat, lon, digits = 5) {
  const zone = zoneOf(lat, lon);
  if (!zone) return null;
  const [east, north] = toUtm(lat, lon, zone);
  const column = LETTERS[8 * ((zone - 1) % 3) + Math.floor(east / 1e5) - 1];
  const row = LETTERS[modulo(Math.floor(north / 1e5) + (zone % 2 ? 0 : 5), 20)];
  const band = BANDS[Math.floor(lat / 8) + 10];
  return `${String(zone).padStart(2, "0")}${band} ${column}${row} ${gridDigits(east, digits)} ${gridDigits(north, digits)}`;
}
