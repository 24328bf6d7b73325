package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/limelite-pki/limelite/filter/clubcard"
)

// A target is what the build of one format must meet.
type target struct {
	format   string
	maxUnits float64
	toBeat   int // the size of Mozilla's filter of the reference workload
}

func targets() []target {
	return []target{{"clubcard", 1.3, 153_297}, {"cascade", 3, 254_821}}
}

const (
	maxWallShare = 0.6 // of CPU time, with two cores or more
	maxPeakMiB   = 150
)

// filterPath is where buildRows leaves our filter of the workload.
func (b *bench) filterPath(format string) string { return filepath.Join(b.dir, format+".filter") }

func buildArgs(w workload, format, out string) []string {
	return []string{
		"filter", "build", "--format", format, "--out", out,
		"--known", w.path("known"), "--revoked", w.path("revoked"), "--ct-logs", w.path("ct-logs.json"),
	}
}

func buildRows(ctx context.Context, b *bench) ([]row, error) {
	var rows []row
	for _, t := range targets() {
		c, err := b.timed(ctx, b.limelite, buildArgs(b.workload, t.format, b.filterPath(t.format))...)
		if err != nil {
			return nil, err
		}
		info, err := os.Stat(b.filterPath(t.format))
		if err != nil {
			return nil, err
		}
		ours := b.costRows(t, c, int(info.Size()))
		if b.peer != "" {
			c, size, err := b.runPeer(ctx, t.format)
			if err != nil {
				return nil, err
			}
			for i, theirs := range b.costRows(t, c, size) {
				ours[i].mozilla = theirs.ours
			}
		}
		rows = append(rows, ours...)
	}
	return rows, nil
}

func (b *bench) costRows(t target, c cost, size int) []row {
	sized := row{name: t.format + " size, bytes", ours: fmt.Sprint(size)}
	if b.workload.certificates == referenceCertificates && b.workload.revoked == referenceRevoked {
		sized.target, sized.missed = fmt.Sprint("under ", t.toBeat), size >= t.toBeat
	}
	peak := atMost(t.format+" build, peak memory, MiB", "%.0f", c.peakMiB, maxPeakMiB)
	if c.peakMiB == 0 {
		peak.ours = "not measured"
	}
	return []row{
		atMost(t.format+" build and check, units a certificate", "%.2f", b.units(c.cpu), t.maxUnits),
		wallRow(t.format+" build, wall / CPU", c),
		peak,
		sized,
	}
}

func wallRow(name string, c cost) row {
	return atMost(name, "%.2f", float64(c.wall)/float64(c.cpu), maxWallShare)
}

// runPeer runs Mozilla's builder once, and returns the size of its filter in
// the encoding that we write.
func (b *bench) runPeer(ctx context.Context, format string) (c cost, size int, err error) {
	w, out := b.workload, filepath.Join(b.dir, "peer-"+format)
	c, err = b.command(ctx, b.peer, "--filter-type", format, "--outdir", out,
		"--known", w.path("known"), "--revoked", w.path("revoked"),
		"--ct-logs-json", w.path("ct-logs.json"), "--prev-revset", w.path("prev_revset.bin"))
	if err != nil {
		return cost{}, 0, err
	}
	// It exits with 0 even when it refuses its arguments.
	data, err := os.ReadFile(filepath.Join(out, "filter"))
	if err != nil {
		return cost{}, 0, fmt.Errorf("%s wrote no filter: %w", b.peer, err)
	}
	if format == "clubcard" {
		card, err := clubcard.Parse(data)
		if err != nil {
			return cost{}, 0, fmt.Errorf("the filter of %s: %w", b.peer, err)
		}
		data = card.MarshalV4()
	}
	return c, len(data), nil
}

// dominantRows shows that the cores share the work of a single issuer.
func dominantRows(ctx context.Context, b *bench) ([]row, error) {
	w, err := b.workload.underOneIssuer(filepath.Join(b.dir, "dominant"))
	if err != nil {
		return nil, err
	}
	var rows []row
	for _, t := range targets() {
		c, err := b.timed(ctx, b.limelite, buildArgs(w, t.format, w.path("filter"))...)
		if err != nil {
			return nil, err
		}
		rows = append(rows, wallRow(t.format+" build of one issuer, wall / CPU", c))
	}
	return rows, os.RemoveAll(w.dir)
}

// paperRows builds the case of the CRLite paper: 12.7 million revoked and 30
// million valid certificates, scaled as the workload is.
func paperRows(ctx context.Context, b *bench) ([]row, error) {
	const maxBits = 6.6
	valid := b.workload.certificates
	revoked := int((int64(valid)*127 + 299) / 300)
	w := workload{filepath.Join(b.dir, "paper"), valid + revoked, revoked}
	if err := w.writeNumbered(); err != nil {
		return nil, err
	}
	if _, err := b.command(ctx, b.limelite, buildArgs(w, "cascade", w.path("filter"))...); err != nil {
		return nil, err
	}
	info, err := os.Stat(w.path("filter"))
	if err != nil {
		return nil, err
	}
	name := fmt.Sprintf("cascade of %d revoked and %d valid, bits a revocation", revoked, valid)
	return []row{atMost(name, "%.2f", 8*float64(info.Size())/float64(w.revoked), maxBits)}, os.RemoveAll(w.dir)
}
