//go:build linux

package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/metrics"
	"runtime/pprof"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// jobVariable, in the environment, makes this program do one job.
const jobVariable = "LIMELITE_SCALE_JOB"

// work does an encoded job, and prints its result.
func work(ctx context.Context, encoded string) error {
	var j job
	if err := json.Unmarshal([]byte(encoded), &j); err != nil {
		return err
	}
	if j.Profile != "" {
		f, err := os.Create(j.Profile + ".cpu")
		if err != nil {
			return err
		}
		if err := pprof.StartCPUProfile(f); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	var live atomic.Uint64
	go watchHeap(ctx, &live, j.Profile)
	r, err := j.do(ctx)
	r.LiveMiB = float64(live.Load()) / (1 << 20)
	if err != nil {
		return err
	}
	if r.PeakMiB, err = peakMiB(); err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(r)
}

// watchHeap keeps in most the largest live heap that a collection has found. It
// writes a profile of each new record, if it is given a name.
func watchHeap(ctx context.Context, most *atomic.Uint64, profile string) {
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		if metrics.Read(sample); sample[0].Value.Uint64() <= most.Load() {
			continue
		}
		most.Store(sample[0].Value.Uint64())
		if profile != "" {
			var data bytes.Buffer
			if err := errors.Join(pprof.WriteHeapProfile(&data), os.WriteFile(profile+".heap", data.Bytes(), 0o644)); err != nil {
				fmt.Fprintln(os.Stderr, "scale:", err)
			}
		}
	}
}

// peakMiB returns this process's peak resident memory. The figure in its rusage
// is the same, but never less than its parent's.
func peakMiB() (float64, error) {
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return 0, err
	}
	var kib float64
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	_, err = fmt.Sscan(rest, &kib)
	return kib / 1024, err
}

// A process is a job that has started.
type process struct {
	job     job
	cmd     *exec.Cmd
	stdin   io.Closer
	stdout  bytes.Buffer
	started time.Time
}

// A measurement is a job's result, and what it took.
type measurement struct {
	result
	cpu, wall time.Duration
}

func start(ctx context.Context, j job, files ...*os.File) (*process, error) {
	encoded, err := json.Marshal(j)
	if err != nil {
		return nil, err
	}
	p := &process{job: j, cmd: exec.CommandContext(ctx, "/proc/self/exe"), started: time.Now()}
	p.cmd.Env = append(os.Environ(), jobVariable+"="+string(encoded))
	p.cmd.Stdout, p.cmd.Stderr, p.cmd.ExtraFiles = &p.stdout, os.Stderr, files
	if p.stdin, err = p.cmd.StdinPipe(); err != nil {
		return nil, err
	}
	return p, p.cmd.Start()
}

// finish ends the process's input, and waits for it.
func (p *process) finish() (m measurement, err error) {
	if err := errors.Join(p.stdin.Close(), p.cmd.Wait()); err != nil {
		return m, fmt.Errorf("%s: %w", p.job.Role, err)
	}
	m.cpu, m.wall = p.cmd.ProcessState.UserTime()+p.cmd.ProcessState.SystemTime(), time.Since(p.started)
	return m, json.Unmarshal(p.stdout.Bytes(), &m.result)
}

// cpuClock reads one of the system's clocks of CPU time, which cannot fail.
func cpuClock(id int32) time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(id, &t)
	return time.Duration(t.Nano())
}

// timeUnits times the unit every second until ctx ends, and returns each time in
// nanoseconds. It counts CPU time, so other work on the machine slows the unit
// only as it does the roles.
func timeUnits(ctx context.Context) (units []float64) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	const n = 1 << 15
	var message [50]byte
	for {
		before := cpuClock(unix.CLOCK_THREAD_CPUTIME_ID)
		for range n {
			sha256.Sum256(message[:])
		}
		units = append(units, float64(cpuClock(unix.CLOCK_THREAD_CPUTIME_ID)-before)/n)
		select {
		case <-ctx.Done():
			return units
		case <-time.After(time.Second):
		}
	}
}

func folderSize(dir string) (size int64, err error) {
	err = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			size += info.Size()
		}
		return err
	})
	return size, err
}

// checkDisk fails unless the run would leave so many bytes free in dir.
func checkDisk(dir string, certificates, spare int64) error {
	const perCertificate = 42 // its entry in a shard, half a row of the largest CA's records, and its share of all else
	var disk unix.Statfs_t
	if err := unix.Statfs(dir, &disk); err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	if free, need := float64(disk.Bavail)*float64(disk.Bsize), perCertificate*float64(certificates); free < need+float64(spare) {
		return fmt.Errorf("%s has %.1f GB free, and the run needs %.1f and leaves %.1f: set TMPDIR to a larger disk, or lower -n or -spare",
			dir, free/1e9, need/1e9, float64(spare)/1e9)
	}
	return nil
}
