//go:build integration

package integration_test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A shell runs scripts in a folder of its own, with a new limelite on its PATH.
type shell struct {
	t   testing.TB
	dir string
}

func newShell(t testing.TB) *shell {
	s := &shell{t, t.TempDir()}
	build := exec.CommandContext(t.Context(), "go", "build", "-o", filepath.Join(s.dir, "bin", "limelite"), "../../../cmd/limelite")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return s
}

func (s *shell) command(script string) *exec.Cmd {
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir, cmd.Env = s.dir, []string{"HOME=" + s.dir, "PATH=" + filepath.Join(s.dir, "bin") + ":" + os.Getenv("PATH")}
	return cmd
}

// run requires that a script ends with the given status, and prints want.
func (s *shell) run(status int, want, script string) string {
	s.t.Helper()
	cmd := s.command(script)
	out, err := cmd.CombinedOutput()
	if _, exited := errors.AsType[*exec.ExitError](err); err != nil && !exited {
		s.t.Fatal(err)
	}
	if got := cmd.ProcessState.ExitCode(); got != status || !strings.Contains(string(out), want) {
		s.t.Fatalf("%s\nexit status %d, want %d and %q:\n%s", script, got, status, want, out)
	}
	return string(out)
}

func (s *shell) write(name string, data []byte) {
	s.t.Helper()
	path := filepath.Join(s.dir, name)
	st.Check(s.t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, data, 0o644)))
}
