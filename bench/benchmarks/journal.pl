# Runs one of JCache's workloads in the current directory. usage: journal.pl WORKLOAD OPERATIONS
# The guest has no Perl modules, so flags and system calls go by their numbers on x86-64.
my ($WRITE, $CREATE, $APPEND, $FSYNC) = (1, 0100, 02000, 74);
my ($workload, $operations) = @ARGV;
my $serial = 0;
srand 1;

# No two blocks are alike.
sub blocks { join '', map { pack('Q', ++$serial) x 512 } 1 .. $_[0] }
sub opened { sysopen my $file, $_[0], $_[1] or die "$_[0]: $!"; $file }
sub put { syswrite($_[0], blocks($_[1])) == 4096 * $_[1] or die "write: $!" }
sub fsync { syscall($FSYNC, fileno $_[0]) == 0 or die "fsync: $!" }
sub slurp { sysread opened($_[0], 0), my $data, 1 << 20 }
sub deliver { my $file = opened($_[0], $WRITE | $CREATE | $APPEND); put($file, 1 + int rand 4); fsync($file) }

sub place {
    my $parent = 'd' . int($_[0] / 100);
    $_[0] % 100 or mkdir $parent or die "$parent: $!";
    "$parent/$_[0]";
}

my $file;
my %steps = (
    makedirs    => sub { mkdir place($_[0]) or die "mkdir: $!" },
    createfiles => sub { put(opened(place($_[0]), $WRITE | $CREATE), 1 + int rand 7) },
    seqwrite    => sub { put($file //= opened('stream', $WRITE | $CREATE), 256) },
    randomwrite => sub {
        $file //= opened('filled', $WRITE);
        sysseek $file, 4096 * int rand((-s $file) / 4096), 0;
        put($file, 1);
    },
    # Filebench's varmail: delete, create and sync, read and append and sync, read.
    varmail => sub {
        my ($new, $old) = map { 'mail' . $_ % 1000 } $_[0], int rand($_[0] + 1);
        unlink $new;
        deliver($new);
        slurp($old);
        deliver($old);
        slurp($new);
    },
);
$steps{$workload}->($_) for 0 .. $operations - 1;
