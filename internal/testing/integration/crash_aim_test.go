//go:build integration && linux

package integration_test

import (
	"bytes"
	"encoding/binary"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A scope watches what a process does to the files in some folders. That is its
// progress, which is the same on a slow machine and on a fast one.
type scope struct {
	t    *testing.T
	fd   int
	file *os.File
}

func newScope(t *testing.T) *scope {
	fd := st.Must(unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC))(t)
	s := &scope{t, fd, os.NewFile(uintptr(fd), "inotify")}
	t.Cleanup(func() { _ = s.file.Close() })
	return s
}

const (
	writes = unix.IN_CREATE | unix.IN_MODIFY | unix.IN_MOVED_TO | unix.IN_DELETE
	reads  = unix.IN_OPEN
)

// watch adds dir and the folders that are below it now.
func (s *scope) watch(dir string, events uint32) {
	st.Check(s.t, filepath.WalkDir(dir, func(path string, e fs.DirEntry, err error) error {
		if err == nil && e.IsDir() {
			_, err = unix.InotifyAddWatch(s.fd, path, events)
		}
		return err
	}))
}

// A shot is how a process fared under a scope.
type shot struct {
	output bytes.Buffer
	events int
	killed bool
}

// shoot runs a process, and sends it SIGKILL at its event number at. It calls
// beside, if that is not nil, while the process runs. It requires that a process
// which was not killed succeeds.
func (s *scope) shoot(cmd *exec.Cmd, at int, beside func()) *shot {
	s.t.Helper()
	buf := make([]byte, 1<<16)
	for n := 1; n > 0; {
		n, _ = unix.Read(s.fd, buf)
	}
	r := new(shot)
	if cmd.Stdout == nil {
		cmd.Stdout, cmd.Stderr = &r.output, &r.output
	}
	st.Check(s.t, s.file.SetReadDeadline(time.Time{}))
	st.Check(s.t, cmd.Start())
	defer func() { _ = cmd.Process.Kill() }()
	counted := make(chan struct{})
	go func() {
		defer close(counted)
		for {
			n, err := s.file.Read(buf)
			if err != nil {
				return
			}
			for rest := buf[:n]; len(rest) > 0; rest = rest[unix.SizeofInotifyEvent+binary.NativeEndian.Uint32(rest[12:]):] {
				if r.events++; r.events == at {
					_ = cmd.Process.Kill()
				}
			}
		}
	}()
	hung := time.AfterFunc(2*time.Minute, func() { _ = cmd.Process.Signal(syscall.SIGQUIT) })
	defer hung.Stop()
	if beside != nil {
		beside()
	}
	err := cmd.Wait()
	st.Check(s.t, s.file.SetReadDeadline(time.Now()))
	<-counted
	if r.killed = cmd.ProcessState.Sys().(syscall.WaitStatus).Signal() == syscall.SIGKILL; err != nil && !r.killed {
		s.t.Fatalf("%s: %v\n%s", cmd.Args, err, &r.output)
	}
	return r
}
