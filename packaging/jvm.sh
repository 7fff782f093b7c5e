# shellcheck shell=bash
# How Flashfleet's JVM is run, in a checkout and in the packages alike.
# The script that sources this sets $java, $jar and $cache.
: "${java:?}" "${jar:?}" "${cache:?}"

# Standard output belongs to the command: scripts parse it, and libvirt reads a hook's as XML.
# Cached machine code is left out because it may not suit the CPU that the package lands on.
jvm=("$java" --enable-native-access=ALL-UNNAMED --sun-misc-unsafe-memory-access=allow
  -XX:+UseSerialGC -XX:-UsePerfData -XX:+UnlockDiagnosticVMOptions -XX:-AOTAdapterCaching
  -XX:+DisplayVMOutputToStderr -Xlog:disable '-Xlog:all=warning,aot*=off,cds*=off:stderr')

# Sets $command to the first word that is neither a flag nor the value of one.
find_command() {
  command=
  while [ $# -gt 0 ]; do
    case $1 in
      --agent | --coordinator | --tls-dir) shift 2 || return 0 ;;
      -*) shift ;;
      *) command=$1 && return ;;
    esac
  done
}

# The index lies in direct buffers, so they may take most of the host's or the container's memory.
allow_direct_memory() {
  local kib limit=
  read -r _ kib _ </proc/meminfo
  [ ! -r /sys/fs/cgroup/memory.max ] || read -r limit </sys/fs/cgroup/memory.max
  if [[ $limit =~ ^[0-9]+$ ]] && ((limit / 1024 < kib)); then kib=$((limit / 1024)); fi
  jvm+=("-XX:MaxDirectMemorySize=$((kib * 3 / 4))k")
}

tune_for_command() {
  case $command in
    agent | coordinator | serve | demo | recover)
      # By default the heap starts at a share of the host's memory, and garbage fills it in time.
      jvm+=(-XX:+ExitOnOutOfMemoryError -Xms64m -Xmn16m -XX:MetaspaceSize=96m -XX:TrimNativeHeapInterval=60000)
      allow_direct_memory
      ;;
    # A small young generation keeps a long trace from taking more memory than a short one.
    replay) jvm+=(-XX:+ExitOnOutOfMemoryError -Xmn8m -XX:MaxRAMPercentage=75) ;;
    plan) jvm+=(-XX:+ExitOnOutOfMemoryError) ;;
    # Short commands end sooner without the optimising compiler.
    *) jvm+=(-XX:TieredStopAtLevel=1 -Xms64m) ;;
  esac
}

# Classes from the cache win over those in the jars, so this is not left to the JVM's own check.
is_cache_current() {
  local file
  for file in "$jar" "${jar%/*}"/lib/*.jar; do
    if [[ $file -nt $cache ]]; then return 1; fi
  done
}

# Records the classes that commands load, and stores them parsed and linked.
write_cache() (
  work=$(mktemp -d /tmp/flashfleet.XXXXXX) || exit
  trap 'rm -rf "$work" "$cache.new"' EXIT
  trainee=("${jvm[@]}" -XX:TieredStopAtLevel=1 "-XX:AOTConfiguration=$work/classes" -cp "$jar")
  timeout 300 "${trainee[@]}" -XX:AOTMode=record io.flashfleet.cli.packaging.AotTraining "$work" &&
    "${trainee[@]}" -XX:AOTMode=create "-XX:AOTCache=$cache.new" &&
    chmod 644 "$cache.new" && sync "$cache.new" && mv "$cache.new" "$cache"
)

# In the C locale, which is what cron and some service managers give, Java refuses any path that is not ASCII.
allow_any_path() {
  case ${LC_ALL:-${LC_CTYPE:-${LANG:-C}}} in
    C | POSIX) export LC_ALL=C.UTF-8 ;;
  esac 2>/dev/null
}

# Becomes the JVM. The first argument is the path by which libvirt's hook is to call Flashfleet.
launch() {
  local extra
  jvm+=("-Dflashfleet.launcher=$1")
  shift
  find_command "$@"
  tune_for_command
  allow_any_path
  read -ra extra <<<"${FLASHFLEET_JAVA_OPTIONS:-}"
  # The JVM refuses to start if it is given a cache and also one of these.
  local rivals='-Xshare|SharedArchive|ArchiveClasses|LoadedClassList|-XX:AOT'
  if [ -s "$cache" ] && is_cache_current && [[ ! "${extra[*]} ${JAVA_TOOL_OPTIONS:-} ${JDK_JAVA_OPTIONS:-}" =~ $rivals ]]; then
    jvm+=("-XX:AOTCache=$cache")
  fi
  exec "${jvm[@]}" "${extra[@]}" -jar "$jar" "$@"
}
