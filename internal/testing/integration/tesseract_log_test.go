//go:build integration

package integration_test

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
)

// tesseractOrigin is the host that submissions go to, as TesseraCT expects.
const tesseractOrigin = "127.0.0.1"

// A tesseract is a running TesseraCT, and a web server for the files that it
// writes. It is a cttest.Submitter, so cttest.Issue embeds its SCTs.
type tesseract struct {
	Log ct.Log

	// Down makes the web server answer 503.
	Down atomic.Bool

	// Ahead is added, in nanoseconds, to the time of the checkpoint, which is
	// then signed again. TesseraCT runs on the real clock, and this spares a test
	// the wait for the merge delay. An SCT that is issued after such a head breaks
	// the log's promise, so set it only once the last certificate is submitted.
	Ahead atomic.Int64

	t          *testing.T
	key        *ecdsa.PrivateKey
	dir        string
	submission string
}

// startTesseract builds and starts a log that accepts the given roots, and stops
// it when the test ends.
func startTesseract(t *testing.T, roots ...*simpki.CA) *tesseract {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	l, dir := &tesseract{t: t, dir: t.TempDir()}, t.TempDir()
	var err error
	l.key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(err)
	private, err := x509.MarshalECPrivateKey(l.key)
	check(err)
	public, err := x509.MarshalPKIXPublicKey(l.key.Public())
	check(err)
	var accepted []byte
	for _, root := range roots {
		accepted = append(accepted, simpki.PEM(root.Self)...)
	}
	// TesseraCT fails a submission that loses the race to make this folder.
	check(os.Mkdir(filepath.Join(l.dir, "issuer"), 0o755))
	check(os.WriteFile(filepath.Join(dir, "roots.pem"), accepted, 0o600))
	check(os.WriteFile(filepath.Join(dir, "key.pem"), pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: private}), 0o600))

	// The go command keeps the tool in its cache, and -n prints where.
	var output bytes.Buffer
	build := exec.Command("go", "tool", "-n", "posix")
	build.Dir, build.Stderr = filepath.Join("..", "..", "..", "tools", "tesseract"), &output
	program, err := build.Output()
	if err != nil {
		t.Fatalf("building TesseraCT: %v\n%s", err, &output)
	}

	// TesseraCT always exports metrics, by default to a well-known port.
	sink := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	t.Cleanup(sink.Close)
	free, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	check(free.Close())
	l.submission = "http://" + free.Addr().String() + "/ct/v1/"
	cmd := exec.Command(strings.TrimSpace(string(program)), "--http_endpoint="+free.Addr().String(), "--origin="+tesseractOrigin,
		"--storage_dir="+l.dir, "--roots_pem_file=roots.pem", "--private_key=key.pem", "--checkpoint_interval=100ms", "--batch_max_age=20ms")
	cmd.Dir, cmd.Env, cmd.Stderr = dir, []string{"OTEL_EXPORTER_OTLP_ENDPOINT=" + sink.URL}, &output
	check(cmd.Start())
	running, exited := context.WithCancel(context.Background())
	go func() {
		_ = cmd.Wait()
		exited()
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		if <-running.Done(); t.Failed() {
			t.Logf("TesseraCT said:\n%s", &output)
		}
	})
	starting, cancel := context.WithTimeout(running, time.Minute)
	defer cancel()
	for !l.ready() {
		if durable.Sleep(starting, 20*time.Millisecond) != nil {
			t.Fatal("TesseraCT did not start")
		}
	}

	files := httptest.NewServer(l)
	t.Cleanup(files.Close)
	l.Log = ct.Log{Key: public, Description: "TesseraCT", Protocol: formats.StaticCT, URL: files.URL + "/", MMD: time.Minute, State: ct.Usable}
	return l
}

func (l *tesseract) ready() bool {
	resp, err := http.Get(l.submission + "get-roots")
	if err != nil {
		return false
	}
	_, err = os.Stat(filepath.Join(l.dir, "checkpoint"))
	return errors.Join(err, resp.Body.Close()) == nil
}

func (l *tesseract) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch ahead := time.Duration(l.Ahead.Load()); {
	case l.Down.Load():
		http.Error(w, "down", http.StatusServiceUnavailable)
	case r.URL.Path == "/checkpoint" && ahead != 0:
		tree, err := l.tree()
		if err != nil {
			l.t.Error(err)
		}
		_, _ = w.Write(cttest.Checkpoint(tesseractOrigin, l.Log.ID(), cttest.SignHead(l.key, tree, time.Now().Add(ahead))))
	default:
		http.FileServer(http.Dir(l.dir)).ServeHTTP(w, r)
	}
}

// tree returns the tree in TesseraCT's own checkpoint.
func (l *tesseract) tree() (tree ctclaim.Tree, err error) {
	note, err := os.ReadFile(filepath.Join(l.dir, "checkpoint"))
	if err != nil {
		return tree, err
	}
	var encoded string
	if _, err := fmt.Sscanf(string(note), tesseractOrigin+"\n%d\n%s\n", &tree.Size, &encoded); err != nil {
		return tree, err
	}
	root, err := tlog.ParseHash(encoded)
	return ctclaim.Tree{Size: tree.Size, Root: formats.Digest(root)}, err
}

// Submit returns once the entry is in a checkpoint, which takes a fraction of a
// second, so submit many at once. A failure fails the test.
func (l *tesseract) Submit(p *simpki.Precertificate) []byte {
	sct, err := l.submit(p)
	if err != nil {
		l.t.Errorf("submitting to TesseraCT: %v", err)
	}
	return sct
}

func (l *tesseract) submit(p *simpki.Precertificate) ([]byte, error) {
	request, err := json.Marshal(map[string][][]byte{"chain": slices.Concat([][]byte{p.DER}, p.Chain)})
	if err != nil {
		return nil, err
	}
	resp, err := http.Post(l.submission+"add-pre-chain", "application/json", bytes.NewReader(request))
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	var reply struct {
		ID, Extensions, Signature []byte
		Timestamp                 uint64
	}
	if err := json.NewDecoder(resp.Body).Decode(&reply); err != nil || resp.StatusCode != http.StatusOK {
		return nil, errors.Join(errors.New(resp.Status), err)
	}
	sct := cryptobyte.NewBuilder(append([]byte{0}, reply.ID...))
	sct.AddUint64(reply.Timestamp)
	sct.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes(reply.Extensions) })
	sct.AddBytes(reply.Signature)
	return sct.Bytes()
}
