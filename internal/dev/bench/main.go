// Bench measures Limelite against its targets for speed, size and memory. Run
// it from the top of the repository, on a quiet machine:
//
//	go run ./internal/dev/bench [-workload DIR] [-n CERTIFICATES] [-runs N]
//	go run ./internal/dev/bench -generate DIR [-n CERTIFICATES]
//
// Without -workload it generates one. -generate only writes that, to keep.
// If $PEER names Mozilla's rust-create-cascade, that runs on the same input.
//
// Times drift between machines, so CPU cost is given in units of one
// sha256.Sum256 of 50 bytes, timed in the same run.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"syscall"
	"text/tabwriter"

	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

// A section measures some rows of the table.
type section func(ctx context.Context, b *bench) ([]row, error)

// sections returns the table's sections, in the order that they run. On Linux
// a child's peak memory starts at its parent's, so a section that uses much
// memory in this process belongs after those that report a peak.
func sections() []section {
	return []section{buildRows, dominantRows, lookupRows, paperRows, auditRows}
}

// A bench is what the sections share.
type bench struct {
	dir      string // temporary, and removed at the end
	limelite string // the binary
	peer     string // Mozilla's builder, or ""
	workload workload
	runs     int     // how often to repeat a timed command
	unit     float64 // in nanoseconds
	progress io.Writer
}

// A row is one line of the table.
type row struct {
	name, mozilla, ours, target string
	missed                      bool
}

// atMost returns the row of a figure that has a ceiling.
func atMost(name, format string, figure, ceiling float64) row {
	return row{
		name:   name,
		ours:   fmt.Sprintf(format, figure),
		target: "at most " + fmt.Sprintf(format, ceiling),
		missed: figure > ceiling,
	}
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) (err error) {
	given := flag.String("workload", "", "use the workload in `DIR` rather than generate one")
	keep := flag.String("generate", "", "write a workload to the new folder `DIR`, and measure nothing")
	n := flag.Int("n", referenceCertificates, "how many certificates to generate")
	runs := flag.Int("runs", 3, "run each timed command this often, and keep the run with the least CPU time")
	flag.Parse()
	if flag.NArg() > 0 || *n < 1 || *runs < 1 {
		return errors.New("want no arguments, and -n and -runs of at least 1")
	}
	if *keep != "" {
		if err := os.Mkdir(*keep, 0o755); err != nil {
			return err
		}
		_, err := generate(*keep, *n)
		return err
	}

	b := &bench{peer: os.Getenv("PEER"), runs: *runs, progress: os.Stderr}
	if b.peer != "" {
		if _, err := exec.LookPath(b.peer); err != nil {
			return fmt.Errorf("PEER: %w", err)
		}
	}
	if b.dir, err = os.MkdirTemp("", "limelite-bench-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(b.dir)) }()
	if err := b.prepare(ctx, *given, *n); err != nil {
		return err
	}
	var rows []row
	for _, measure := range sections() {
		more, err := measure(ctx, b)
		if err != nil {
			return err
		}
		rows = append(rows, more...)
	}
	return b.print(os.Stdout, rows)
}

func (b *bench) prepare(ctx context.Context, given string, n int) (err error) {
	b.limelite = filepath.Join(b.dir, "limelite.exe") // a name that every system runs
	if _, err := b.command(ctx, "go", "build", "-o", b.limelite, "./cmd/limelite"); err != nil {
		return err
	}
	if given != "" {
		b.workload, err = openWorkload(given)
	} else {
		b.workload, err = generate(filepath.Join(b.dir, "workload"), n)
	}
	b.unit = timeUnit()
	return err
}

func (b *bench) print(out io.Writer, rows []row) error {
	fmt.Fprintf(out, "%d certificates, %d revoked\n", b.workload.certificates, b.workload.revoked)
	fmt.Fprintf(out, "%s %s/%s, %d CPUs, SHA-256 by %s; one unit is %.1f ns\n\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), lanes.Best(), b.unit)
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "\tMozilla\tLimelite\tTarget")
	for _, r := range rows {
		if r.missed {
			r.target += ": MISSED"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", r.name, cmp.Or(r.mozilla, "-"), r.ours, cmp.Or(r.target, "-"))
	}
	if b.peer == "" {
		fmt.Fprintln(table, "\nSet PEER to Mozilla's rust-create-cascade to fill in its column.")
	} else {
		fmt.Fprintln(table, "\nMozilla's time is one whole run of its builder, which always makes a delta too.")
	}
	return table.Flush()
}
