//go:build integration

package integration_test

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	fnote "github.com/transparency-dev/formats/note"
	"github.com/transparency-dev/tessera"
	"github.com/transparency-dev/tessera/storage/posix"
	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/witnesses"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/witness"
)

// outputOf runs a program in dir to its end.
func outputOf(t *testing.T, dir string, env []string, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	cmd.Dir, cmd.Env, cmd.Stderr = dir, env, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", args, err, &stderr)
	}
	return strings.TrimSpace(string(out))
}

// startUntil starts a program that runs until the test ends, and returns the
// first match of pattern in what it prints.
func startUntil(t *testing.T, dir, pattern string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	out := st.Must(cmd.StdoutPipe())(t)
	cmd.Dir, cmd.Env, cmd.Stderr = dir, []string{}, cmd.Stdout
	st.Check(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	var seen []string
	for lines, re := bufio.NewScanner(out), regexp.MustCompile(pattern); lines.Scan(); seen = append(seen, lines.Text()) {
		if match := re.FindString(lines.Text()); match != "" {
			go func() { _, _ = io.Copy(io.Discard, out) }()
			return match
		}
	}
	t.Fatalf("%s ended after:\n%s", args[0], strings.Join(seen, "\n"))
	return ""
}

// startLitewitness starts a witness of one log, with an SSH agent of its own,
// and returns its key and URL.
func startLitewitness(t *testing.T, origin, logKey string) (vkey, url string) {
	// The go command keeps a tool in its cache, and -n prints where.
	module := filepath.Join("..", "..", "..", "tools", "litewitness")
	server, control := outputOf(t, module, nil, "go", "tool", "-n", "litewitness"), outputOf(t, module, nil, "go", "tool", "-n", "witnessctl")
	dir := t.TempDir()
	socket := filepath.Join(dir, "agent")
	run := func(args ...string) string { return outputOf(t, dir, []string{"SSH_AUTH_SOCK=" + socket}, args...) }
	run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "key")
	startUntil(t, dir, "Agent pid", "ssh-agent", "-D", "-a", socket)
	run("ssh-add", "key")
	run(control, "add-log", "-db", "db", "-origin", origin)
	run(control, "add-key", "-db", "db", "-origin", origin, "-key", logKey)

	free := st.Must(net.Listen("tcp", "127.0.0.1:0"))(t)
	st.Check(t, free.Close())
	addr := free.Addr().String()
	vkey = startUntil(t, dir, `lite\.example\+[0-9a-f]{8}\+[0-9A-Za-z+/=]+`, server, "-name", "lite.example", "-db", "db",
		"-ssh-agent", socket, "-listen", addr, "-key", strings.Fields(run("ssh-keygen", "-lf", "key.pub"))[1])
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for {
		if conn, err := net.Dial("tcp", addr); err == nil {
			st.Check(t, conn.Close())
			return vkey, "http://" + addr
		}
		st.Check(t, durable.Sleep(ctx, 5*time.Millisecond))
	}
}

func TestLitewitnessCosignsOurLog(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Witness("ours", 0)
	w.OwnCA()
	vkey, url := startLitewitness(t, st.Origin, string(regexp.MustCompile(`(?m)^log (\S+)`).FindSubmatch(w.Policy())[1]))
	policy := strings.Replace(string(w.Policy()), "group witnesses all ours", fmt.Sprintf("witness lite %s %s\ngroup witnesses all ours lite", vkey, url), 1)
	st.Check(t, os.WriteFile(w.Data.PolicyPath(), []byte(policy), 0o644))
	for range 3 {
		certificates := w.Issue(2, 0)
		w.Publish(w.Everything()...)
		db := w.Sync()
		w.Expect(db, "good", certificates...)
		if got := strings.Join(db.Info().Witnesses, " "); got != "ours lite" {
			t.Fatalf("the checkpoint is cosigned by %q", got)
		}
	}
	w.ExpectClean()
}

func TestOurWitnessCosignsTessera(t *testing.T) {
	t.Parallel()
	for name, generate := range map[string]func(string) (string, string, error){
		"Ed25519":   func(name string) (string, string, error) { return note.GenerateKey(rand.Reader, name) },
		"ML-DSA-44": fnote.GenerateMLDSAKey,
	} {
		t.Run(name, func(t *testing.T) {
			const origin = "tessera.example/log"
			logSecret, logKey, err := note.GenerateKey(rand.Reader, origin)
			st.Check(t, err)
			secret, vkey, err := generate("witness.example")
			st.Check(t, err)
			w := st.Must(witness.Open(witness.Config{
				Policy: st.Must(formats.ParsePolicy([]byte("quorum none\nlog " + logKey)))(t),
				Signer: st.Must(fnote.NewSignerForCosignatureV1(secret))(t), StateDir: t.TempDir(),
			}))(t)
			defer w.Close()
			server := httptest.NewServer(w)
			defer server.Close()

			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			quorum := fmt.Sprintf("witness w %s %s\nquorum w\n", vkey, server.URL)
			appender, shutdown, reader, err := tessera.NewAppender(ctx, st.Must(posix.New(ctx, posix.Config{Path: t.TempDir()}))(t), tessera.NewAppendOptions().
				WithCheckpointSigner(st.Must(note.NewSigner(logSecret))(t)).WithCheckpointInterval(100*time.Millisecond).WithBatching(1, time.Millisecond).
				WithWitnesses(st.Must(tessera.NewWitnessGroupFromPolicy([]byte(quorum)))(t), &tessera.WitnessOptions{Timeout: time.Minute}))
			st.Check(t, err)
			awaiter := tessera.NewPublicationAwaiter(ctx, reader.ReadCheckpoint, 10*time.Millisecond)
			policy := st.Must(formats.ParsePolicy([]byte(quorum + "log " + logKey)))(t)
			for size := int64(1); size <= 5; size++ {
				_, checkpoint, err := awaiter.Await(ctx, appender.Add(ctx, tessera.NewEntry(fmt.Append(nil, size))))
				st.Check(t, err)
				st.Must(note.Open(checkpoint, note.VerifierList(policy.Witnesses[0].Verifier)))(t)
				if seen := st.Must(witnesses.Latest(ctx, server.Client(), policy, origin))(t); seen[0].N != size {
					t.Fatalf("monitors see size %d, want %d", seen[0].N, size)
				}
			}
			st.Check(t, shutdown(ctx))
		})
	}
}
