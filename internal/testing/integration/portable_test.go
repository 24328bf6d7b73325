//go:build integration

package integration_test

import (
	"os"
	"os/exec"
	"strings"
	"testing"
)

// TestOtherBuilds checks the golden digests without assembly, and on 32 bits.
func TestOtherBuilds(t *testing.T) {
	for name, build := range map[string]struct{ env, flags []string }{
		"purego": {nil, []string{"-tags=purego"}},
		// Not every kernel runs 32-bit programs, and qemu's signals upset Go's.
		"386": {[]string{"GOARCH=386"}, []string{"-exec=env GOGC=off GODEBUG=asyncpreemptoff=1 qemu-i386"}},
	} {
		args := append([]string{"test", "-v", "-count=1", "-run=Golden"}, build.flags...)
		cmd := exec.CommandContext(t.Context(), "go", append(args, "../../../filter/clubcard", "../../../filter/cascade", "../../../filter/vacuum")...)
		cmd.Env = append(os.Environ(), build.env...)
		if out, err := cmd.CombinedOutput(); err != nil || strings.Contains(string(out), "no tests to run") {
			t.Errorf("%s: %v\n%s", name, err, out)
		}
	}
}
