package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"math"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// A cost is what one run of a command took.
type cost struct {
	cpu, wall time.Duration
	peakMiB   float64 // 0 if the system does not say
}

// command runs a program once.
func (b *bench) command(ctx context.Context, program string, args ...string) (cost, error) {
	fmt.Fprintln(b.progress, filepath.Base(program), strings.Join(args, " "))
	cmd := exec.CommandContext(ctx, program, args...)
	start := time.Now()
	output, err := cmd.CombinedOutput()
	if err != nil {
		return cost{}, fmt.Errorf("%s: %w: %s", program, err, bytes.TrimSpace(output))
	}
	state := cmd.ProcessState
	return cost{state.UserTime() + state.SystemTime(), time.Since(start), peakMiB(state)}, nil
}

// timed runs a program b.runs times. It returns the times of the run with the
// least CPU, since noise only adds, and the highest peak of any run.
func (b *bench) timed(ctx context.Context, program string, args ...string) (cost, error) {
	var best cost
	var peak float64
	for i := range b.runs {
		c, err := b.command(ctx, program, args...)
		if err != nil {
			return cost{}, err
		}
		if i == 0 || c.cpu < best.cpu {
			best = c
		}
		peak = max(peak, c.peakMiB)
	}
	best.peakMiB = peak
	return best, nil
}

// units returns a CPU time over the workload, in units a certificate.
func (b *bench) units(cpu time.Duration) float64 {
	return float64(cpu) / float64(b.workload.certificates) / b.unit
}

// timeEach returns the nanoseconds for each of the n operations that round
// does, in the fastest of many rounds.
func timeEach(n int, round func()) float64 {
	best := time.Duration(math.MaxInt64)
	for range 30 {
		start := time.Now()
		round()
		best = min(best, time.Since(start))
	}
	return float64(best) / float64(n)
}

func timeUnit() float64 {
	const n = 1 << 17
	var message [50]byte
	return timeEach(n, func() {
		for range n {
			sha256.Sum256(message[:])
		}
	})
}
