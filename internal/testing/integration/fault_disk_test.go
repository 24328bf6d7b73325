//go:build integration && linux

package integration_test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/limelite-pki/limelite/internal/testing/drill"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// The test runs itself again, in a mount namespace of its own, with these set.
const (
	binaryVariable = "LIMELITE_TEST_BINARY"
	limitVariable  = "LIMELITE_TEST_FILE_SIZE_LIMIT" // set it to do without mounts
)

func TestFullDisk(t *testing.T) {
	t.Parallel()
	b, inside := binaryFile(os.Getenv(binaryVariable)), true
	if b == "" {
		b, inside = buildBinary(t), false
	}
	if !inside && os.Getenv(limitVariable) == "" {
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestFullDisk$", "-test.v", "-test.timeout=10m")
		cmd.Env = append(os.Environ(), binaryVariable+"="+string(b))
		cmd.SysProcAttr = &syscall.SysProcAttr{
			Cloneflags: unix.CLONE_NEWUSER, Unshareflags: unix.CLONE_NEWNS,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
		}
		out, err := cmd.CombinedOutput()
		if cmd.Process != nil {
			t.Logf("%s", out)
			st.Check(t, err)
			return
		}
		t.Logf("limiting the size of files, since this system refuses a namespace: %v", err)
	}
	for name, test := range map[string]func(*disk, binaryFile){
		"publisher": fillPublisher, "witness": fillWitness, "cosigner": fillCosigner, "update": fillUpdate,
	} {
		t.Run(name, func(t *testing.T) { test(&disk{t: t, mounts: inside}, b) })
	}
}

// A disk is a folder whose room can be taken away: a tmpfs, or else a limit on
// the size of the files that a process writes.
type disk struct {
	t      *testing.T
	mounts bool
	dir    string
}

// take puts a folder on the disk.
func (d *disk) take(dir string) {
	if d.dir = dir; !d.mounts {
		return
	}
	aside := d.t.TempDir()
	drill.Replace(d.t, aside, dir)
	st.Check(d.t, unix.Mount("tmpfs", dir, "tmpfs", 0, "size=64m"))
	d.t.Cleanup(func() { st.Check(d.t, unix.Unmount(dir, unix.MNT_DETACH)) })
	drill.Replace(d.t, dir, aside)
}

// run runs cmd with so many units of room, and reports whether it ended well. It
// requires that the process neither hangs nor panics.
func (d *disk) run(cmd *exec.Cmd, room int, beside func()) (output string, ok bool) {
	t := d.t
	if d.mounts {
		var stat unix.Statfs_t
		st.Check(t, unix.Statfs(d.dir, &stat))
		resize := func(size string) { st.Check(t, unix.Mount("", d.dir, "", unix.MS_REMOUNT, size)) }
		resize(fmt.Sprint("nr_blocks=", stat.Blocks-stat.Bfree+uint64(room)))
		defer resize("size=64m")
	} else {
		cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", fmt.Sprintf(`ulimit -f %d; exec "$@"`, room), "sh"}, cmd.Args...)
	}
	var out bytes.Buffer
	if cmd.Stdout == nil {
		cmd.Stdout, cmd.Stderr = &out, &out
	}
	st.Check(t, cmd.Start())
	hung := time.AfterFunc(45*time.Second, func() { _ = cmd.Process.Kill() })
	if beside != nil {
		beside()
	}
	err := cmd.Wait()
	if !hung.Stop() || cmd.ProcessState.ExitCode() < 0 || strings.Contains(out.String(), "goroutine ") {
		t.Fatalf("with %d units of room it hung or crashed: %v\n%s", room, err, &out)
	}
	return out.String(), err == nil
}

// step gives round more room each time until it succeeds, which it must not at first.
func (d *disk) step(round func(room int) (ok bool)) {
	room := 0
	for ; !round(room); room++ {
		if room == 200 {
			d.t.Fatal("it never had enough room")
		}
	}
	if d.t.Logf("it failed with less than %d units of room", room); room == 0 {
		d.t.Error("it needed no room")
	}
}

func (d *disk) expectReason(output string, ok bool) {
	d.t.Helper()
	if !ok && !strings.Contains(output, "no space left on device") && !strings.Contains(output, "file too large") {
		d.t.Fatalf("it does not say that the disk is full:\n%s", output)
	}
}

func fillPublisher(d *disk, b binaryFile) {
	s, inTessera := drill.NewSeries(d.t), 0
	d.take(s.Data.Public())
	d.step(func(room int) bool {
		cmd := b.publish(s, "30s")
		stop := cosigning(s)
		defer stop()
		output, ok := d.run(cmd, room, nil)
		stop()
		if d.expectReason(output, ok); strings.Contains(output, "appending to the log") {
			inTessera++
		}
		s.Verify()
		s.Finish()
		return ok
	})
	if d.t.Logf("%d times inside Tessera", inTessera); inTessera == 0 {
		d.t.Error("the disk never filled inside Tessera")
	}
	s.ExpectClean()
}

func fillWitness(d *disk, b binaryFile) {
	duel := drill.NewDuel(d.t)
	d.take(duel.State)
	d.step(func(room int) bool {
		duel.Reset("w")
		cmd := b.signer(duel, "witness", "w", "--listen", "127.0.0.1:0", duel.URLs[0])
		d.run(cmd, room, attest(d.t, duel, cmd))
		_, signed := duel.Signed(0)
		duel.Settle(duel.Attest)
		return signed
	})
}

func fillCosigner(d *disk, b binaryFile) {
	duel := drill.NewDuel(d.t)
	d.take(duel.State)
	d.step(func(room int) bool {
		duel.Reset("ca")
		output, ok := d.run(b.signer(duel, "cosign", "ca", duel.URLs[0]), room, nil)
		if _, signed := duel.Signed(0); signed != ok {
			d.t.Fatalf("signed: %t, with the output %s", signed, output)
		}
		d.expectReason(output, ok)
		duel.Settle(duel.Cosign)
		return ok
	})
}

func fillUpdate(d *disk, b binaryFile) {
	c := drill.NewClient(d.t)
	d.take(c.DB)
	d.step(func(room int) bool {
		c.Reset()
		output, ok := d.run(b.update(c), room, nil)
		if d.expectReason(output, ok); c.Settle() != ok {
			d.t.Fatalf("the database does not match the output %s", output)
		}
		return ok
	})
}
