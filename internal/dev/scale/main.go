//go:build linux

// Scale publishes, co-signs and audits three daily releases of a model of the
// Web PKI, and measures each role in a process of its own. It needs Linux.
//
//	go run ./internal/dev/scale [-n CERTIFICATES]
//
// docs/reference/performance.md describes the model, and what is left out.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"
	"k8s.io/klog/v2"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/internal/base/heap"
	"github.com/limelite-pki/limelite/internal/filterkit/lanes"
)

const (
	maxAuditUnits = 5
	maxPeakMiB    = 2048
)

type options struct {
	certificates  int64
	issuers, ca   int
	days, samples int
	spareGB       int64
	profiles      string
}

func main() {
	klog.SetSlogLogger(slog.New(slog.DiscardHandler)) // Tessera announces each new log
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	var err error
	if encoded := os.Getenv(jobVariable); encoded != "" {
		heap.Restrain() // as limelite does
		err = work(ctx, encoded)
	} else {
		err = measure(ctx, parseFlags(), os.Stdout)
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "scale:", err)
		os.Exit(1)
	}
}

func parseFlags() (o options) {
	flag.Int64Var(&o.certificates, "n", 10_000_000, "how many unexpired certificates there are")
	flag.IntVar(&o.days, "days", 3, "how many daily releases to make")
	flag.IntVar(&o.issuers, "issuers", 1000, "how many issuers share them")
	flag.IntVar(&o.ca, "ca", 1, "the `rank` by size of the issuer that co-signs")
	flag.IntVar(&o.samples, "samples", 2000, "how many certificates to draw each day, and ask the clients about")
	flag.Int64Var(&o.spareGB, "spare", 15, "how many `GB` of the disk must stay free")
	flag.StringVar(&o.profiles, "profiles", "", "write each process's CPU profile, and a heap profile from near its peak, in `DIR`")
	flag.Parse()
	return o
}

// A trial is one run over all the days.
type trial struct {
	*world
	options options
	out     io.Writer

	certificates int64 // unexpired today
	rows         []row
}

// A row is one role's measurement on one day.
type row struct {
	measurement
	day          int
	role         string
	certificates int64
}

func measure(ctx context.Context, o options, out io.Writer) (err error) {
	if o.certificates < 1 || o.ca < 1 || o.ca > o.issuers || o.samples < 1 {
		return errors.New("want -n and -samples of at least 1, and -ca from 1 to -issuers")
	}
	if err := checkDisk(os.TempDir(), o.certificates, o.spareGB*1e9); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "limelite-scale-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	t := &trial{options: o, out: out}
	if t.world, err = newWorld(ctx, dir, o); err != nil {
		return err
	}
	defer t.Close()

	timing, stop := context.WithCancel(ctx)
	defer stop()
	units := make(chan []float64, 1)
	go func() { units <- timeUnits(timing) }()
	if err := t.run(ctx); err != nil {
		return err
	}
	stop()
	t.summarize(<-units)
	return nil
}

func (t *trial) run(ctx context.Context) error {
	fmt.Fprintf(t.out, "%s %s, %d CPUs, SHA-256 by %s\n", runtime.Version(), runtime.GOARCH, runtime.GOMAXPROCS(0), lanes.Best())
	if err := t.configure(ctx); err != nil {
		return err
	}
	if err := t.writeHistory(ctx); err != nil {
		return err
	}
	fmt.Fprintf(t.out, "the history took %.1f s of CPU\n", cpuClock(unix.CLOCK_PROCESS_CPUTIME_ID).Seconds())
	for n := 1; n <= t.options.days; n++ {
		if err := t.day(ctx, n); err != nil {
			return fmt.Errorf("day %d: %w", n, err)
		}
	}
	return nil
}

func (t *trial) job(day int, role string) job {
	j := job{Role: role, Dir: t.Dir, URL: t.URL, Time: t.Now(), Issuer: t.ownCA.Issuer}
	if t.options.profiles != "" {
		j.Profile = filepath.Join(t.options.profiles, fmt.Sprintf("%s-%d", role, day))
	}
	return j
}

func (t *trial) finish(day int, p *process) (result, error) {
	m, err := p.finish()
	if err == nil {
		t.rows = append(t.rows, row{m, day, p.job.Role, t.certificates})
		fmt.Fprintf(t.out, "  %-8s %8.2f s CPU %8.1f s wall %5.0f MiB, %5.0f live  %s\n", p.job.Role, m.cpu.Seconds(), m.wall.Seconds(), m.PeakMiB, m.LiveMiB, m.Note)
	}
	return m.result, err
}

func (t *trial) day(ctx context.Context, n int) (err error) {
	logged := t.log.size
	if err := t.advance(); err != nil {
		return err
	}
	var revoked int64
	t.certificates, revoked = t.count()
	fmt.Fprintf(t.out, "day %d: %d certificates, %d revoked, %d new in CT\n", n, t.certificates, revoked, t.log.size-logged)

	results, err := t.play(ctx, n)
	if err != nil {
		return err
	}
	// A release also keeps, for a while, the revocations of what has expired.
	if got := results[rolePublish].Revoked; int64(got) < revoked {
		return fmt.Errorf("the release has %d revocations, of %d", got, revoked)
	}
	if got, want := results[roleAudit].Rebuilt, 4*n-2; got != want {
		return fmt.Errorf("the audit has rebuilt %d filters and deltas, not %d", got, want)
	}
	clubcard, err1 := client.Open(t.job(n, roleClubcard).state())
	cascade, err2 := client.Open(t.job(n, roleCascade).state())
	size, err3 := folderSize(t.Data.Public())
	if err := errors.Join(err1, err2, err3); err != nil {
		return err
	}
	sample := t.sample(t.options.samples)
	found, err := t.checkAnswers(sample, clubcard, cascade)
	if err == nil {
		fmt.Fprintf(t.out, "  both clients are right about %d certificates, %d of them revoked; the public folder has %d bytes\n", len(sample), found, size)
	}
	return err
}

// play runs each role in turn, beside the witness.
func (t *trial) play(ctx context.Context, day int) (results map[string]result, err error) {
	listener, err := t.witness.File()
	if err != nil {
		return nil, err
	}
	witness, err := start(ctx, t.job(day, roleWitness), listener)
	if err := errors.Join(err, listener.Close()); err != nil {
		return nil, err
	}
	defer func() {
		_, failed := t.finish(day, witness)
		err = errors.Join(err, failed)
	}()
	results = map[string]result{}
	for _, role := range []string{rolePublish, roleCA, roleSeal, roleClubcard, roleCascade, roleAudit} {
		p, err := start(ctx, t.job(day, role))
		if err != nil {
			return nil, err
		}
		if results[role], err = t.finish(day, p); err != nil {
			return nil, err
		}
	}
	return results, nil
}

func (t *trial) summarize(units []float64) {
	slices.Sort(units)
	unit := units[len(units)/2]
	fmt.Fprintf(t.out, "\nOne unit is %.1f ns, the median of %d; the least was %.1f. The model and its servers took %.1f s of CPU.\n",
		unit, len(units), units[0], cpuClock(unix.CLOCK_PROCESS_CPUTIME_ID).Seconds())
	for _, r := range t.rows {
		each := float64(r.cpu) / float64(r.certificates) / unit
		if r.role == rolePublish || r.role == roleAudit {
			fmt.Fprintf(t.out, "day %d: %-7s %5.2f units a certificate\n", r.day, r.role, each)
		}
		if r.role == roleAudit && each > maxAuditUnits {
			fmt.Fprintf(t.out, "day %d: audit MISSED its target of %d units\n", r.day, maxAuditUnits)
		}
		if r.PeakMiB >= maxPeakMiB {
			fmt.Fprintf(t.out, "day %d: %s MISSED its target of %d MiB\n", r.day, r.role, maxPeakMiB)
		}
	}
}
