// The area, the entity, the filter and the time on show are kept in the address, so that it can be passed on.

export const inAddress = (name) => new URLSearchParams(location.search).get(name);

/** This page's address with some parts changed. Null takes one out. */
export function addressWith(parts) {
  const address = new URL(location);
  for (const [name, value] of Object.entries(parts)) {
    if (value === null) address.searchParams.delete(name);
    else address.searchParams.set(name, value);
  }
  return address.href.replaceAll("%3A", ":").replaceAll("%2C", ",");
}

export const keepInAddress = (parts) => history.replaceState(null, "", addressWith(parts));
