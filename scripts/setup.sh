# The set-up steps that the scripts in this folder share. Each does nothing when all is in place.
# Everything goes to standard error, so that a script's own output can be piped.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv
export PATH=$venv/bin:$PATH

say() { echo "stream-agg: $*" >&2; }
fail() { say "$@"; exit 1; }
have() { command -v "$1" >/dev/null; }

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else have sudo && sudo "$@"; fi
}

# Shows a command's output only if it fails.
quietly() {
  local output
  output=$("$@" 2>&1) || { echo "$output" >&2; return 1; }
}

apt_update() {
  have apt-get || return 1
  # One broken source fails the update, yet the others may hold all that we need.
  [ -n "${apt_updated:-}" ] || quietly as_root apt-get update || true
  apt_updated=yes
}

apt_install() {
  apt_update || return 1
  say "installing with apt: $*"
  quietly as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y --no-install-recommends -o DPkg::Lock::Timeout=300 "$@"
}

apt_offers() { apt-cache policy "$1" 2>/dev/null | grep -E '^ +[0-9]+ .*Packages$' >/dev/null; }

find_python() {
  local name
  for name in ${PYTHON:+"$PYTHON"} python3 python3.{14,13,12,11} python; do
    "$name" -c 'import ensurepip, sys; assert sys.version_info >= (3, 11); print(sys.executable)' \
      2>/dev/null && return
  done
  return 1
}

make_venv() {
  # A venv holds absolute paths, so one in a folder that was moved or copied is made anew.
  if [ "$(cat "$venv/home" 2>/dev/null)" = "$root" ] && [ -x "$venv/bin/python" ]; then return; fi
  # One that the user made is theirs: it is used as it is, and never deleted.
  if [ -e "$venv" ] && [ ! -e "$venv/home" ]; then
    "$venv/bin/python" -c 'import pip, sys; assert sys.version_info >= (3, 11)' 2>/dev/null && return
    fail "$venv is not an environment of Python 3.11 or later with pip; move it"
  fi
  rm -rf "$venv"
  local python
  python=$(find_python) || { apt_install python3 python3-venv && python=$(find_python); } ||
    fail "Python 3.11 or later, with its venv module, is needed. Install it, or name it in PYTHON."
  # Marked first, so that a half-made one is known for ours.
  mkdir "$venv" && : >"$venv/home"
  quietly "$python" -m venv "$venv" || fail "could not make $venv"
  echo "$root" >"$venv/home"
}

# install_project [EXTRA]
install_project() {
  local stamp=$venv/installed${1:+-$1}.toml
  if cmp -s "$root/pyproject.toml" "$stamp"; then return; fi
  say "installing the project and its Python packages into .venv"
  quietly "$venv/bin/python" -m pip install --disable-pip-version-check --editable "$root${1:+[$1]}" ||
    fail "pip could not install the project"
  cp "$root/pyproject.toml" "$stamp"
  cp "$root/pyproject.toml" "$venv/installed.toml"
}

have_java() { java --version 2>/dev/null | grep -E '^(openjdk|java) (1[7-9]|[2-9][0-9])' >/dev/null; }
have_maven() { have mvn; }
have_chromium() { have chromium || have chromium-browser || have google-chrome; }
have_gdal() { have ogrinfo; }
# Debian keeps the server off PATH. tests/support/postgres.py looks in the same places.
postgres_folder() {
  local server
  server=$(command -v postgres || ls -v /usr/lib/postgresql/*/bin/postgres 2>/dev/null | tail -n 1)
  [ -n "$server" ] && dirname "$(readlink -f "$server")"
}
have_postgresql() { postgres_folder >/dev/null; }
have_postgis() {
  have_postgresql && [ -e "$("$(postgres_folder)/pg_config" --sharedir)/extension/postgis.control" ]
}
have_prometheus() { have prometheus && have promtool; }

# Installing Debian's package would start a system service, so it is unpacked into the venv instead.
unpack_prometheus() {
  apt_update || return 1
  say "unpacking Prometheus into .venv"
  local folder=$venv/prometheus packages=(prometheus) package
  if apt_offers promtool; then packages+=(promtool); fi
  mkdir -p "$folder"
  (cd "$folder" && quietly apt-get download "${packages[@]}") || return 1
  for package in "$folder"/*.deb; do dpkg -x "$package" "$folder" && rm "$package"; done
  ln -sf "$folder"/usr/bin/{prometheus,promtool} "$venv/bin/"
}

# install_tools TOOL...: gets the missing ones through apt, and names those that it could not get.
install_tools() {
  local tool packages=() missing=()
  for tool; do
    if "have_$tool" || ! apt_update; then continue; fi
    case $tool in
      java)
        if apt_offers openjdk-17-jre-headless; then packages+=(openjdk-17-jre-headless)
        else packages+=(default-jre-headless); fi ;;
      gdal) packages+=(gdal-bin) ;;
      postgis)
        if have_postgresql; then
          packages+=("postgresql-$("$(postgres_folder)/postgres" -V | grep -oE '[0-9]+' | head -n 1)-postgis-3")
        fi ;;
      prometheus) unpack_prometheus || true ;;
      *) packages+=("$tool") ;;
    esac
  done
  [ ${#packages[@]} = 0 ] || apt_install "${packages[@]}" || true
  for tool; do "have_$tool" || missing+=("$tool"); done
  [ ${#missing[@]} != 0 ] || return 0
  say "could not install these. Install them, put them on PATH, and run this again:"
  for tool in "${missing[@]}"; do
    case $tool in
      java) echo "  Java 17 or later (java)" ;;
      maven) echo "  Maven (mvn)" ;;
      chromium) echo "  Chromium (chromium)" ;;
      gdal) echo "  GDAL (ogrinfo)" ;;
      postgresql) echo "  PostgreSQL (postgres and initdb)" ;;
      postgis) echo "  PostGIS, for that PostgreSQL" ;;
      prometheus) echo "  Prometheus (prometheus and promtool)" ;;
    esac >&2
  done
  return 1
}

fetch_kafka() { "$venv/bin/python" "$root/tests/support/kafka_jars.py" >/dev/null; }

compile_kernels() {
  # As pip does for any other install. It is a quarter of a start.
  "$venv/bin/python" -m compileall -q "$root/stream_agg" || true
  "$venv/bin/python" -c '
import sys
from stream_agg._engine.warmup import compile_kernels
from stream_agg._formats.readers.skeletons import compile_scan
compile_kernels(lambda message: print("stream-agg:", message, file=sys.stderr))
compile_scan()'
}

# beside BACKGROUND FOREGROUND: runs two steps at once. Only the second can ask for a password.
beside() {
  "$1" &
  local background=$! status=0
  "$2" || status=$?
  wait "$background" || status=$?
  return "$status"
}
