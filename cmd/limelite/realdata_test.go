package main

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"filippo.io/age"

	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// A shell runs command lines in this process, with a data folder of its own.
type shell struct {
	t                  *testing.T
	tmp, dir, identity string
	policy, db         string
}

func newShell(t *testing.T, initFlags ...string) *shell {
	tmp := t.TempDir()
	s := &shell{t: t, tmp: tmp, dir: filepath.Join(tmp, "D"), identity: "--identity=" + filepath.Join(tmp, "identity"), db: filepath.Join(tmp, "DB")}
	s.policy = filepath.Join(s.dir, "policy")
	st.Check(t, os.WriteFile(filepath.Join(tmp, "identity"), []byte(st.Must(age.GenerateX25519Identity())(t).String()), 0o600))
	s.must(append([]string{"init", "--dir", s.dir, "--origin", "example.com/revocations", s.identity}, initFlags...)...)
	return s
}

func (s *shell) run(args ...string) (status int, stdout, stderr string) {
	var out, errs bytes.Buffer
	status = run(s.t.Context(), args, nil, &out, &errs)
	return status, out.String(), errs.String()
}

func (s *shell) must(args ...string) string {
	s.t.Helper()
	status, stdout, stderr := s.run(args...)
	if status != 0 {
		s.t.Fatalf("limelite %s: exit status %d\n%s%s", strings.Join(args, " "), status, stdout, stderr)
	}
	return stdout
}

// A firstLine hands over the first thing that is written to it.
type firstLine chan string

func (f firstLine) Write(p []byte) (int, error) {
	select {
	case f <- string(p):
	default:
	}
	return len(p), nil
}

// start runs a daemon until the test ends, and returns what it prints first.
func (s *shell) start(args ...string) <-chan string {
	ctx, stop := context.WithCancel(context.Background())
	var wg sync.WaitGroup
	line := make(firstLine, 1)
	wg.Go(func() {
		defer close(line)
		if status := run(ctx, args, nil, line, io.Discard); status != 0 {
			s.t.Errorf("limelite %s: exit status %d", strings.Join(args, " "), status)
		}
	})
	s.t.Cleanup(func() { stop(); wg.Wait() })
	return line
}

// listen starts a server on a free port, and returns its URL.
func (s *shell) listen(args ...string) string {
	_, url, _ := strings.Cut(<-s.start(append(args, "--listen", "127.0.0.1:0")...), " at ")
	return strings.TrimSpace(url)
}

// expect checks a row of a table of cases.
func (s *shell) expect(set string, row map[string]string) string {
	s.t.Helper()
	status, stdout, stderr := s.run("check", "--db", s.db, "--at", row["at"], shareddata.Path(s.t, set, row["certificate"]), shareddata.Path(s.t, set, row["issuer"]))
	word, _, _ := strings.Cut(stdout, " ")
	if !slices.Contains(strings.Split(row["expected"], "|"), word) || status != map[string]int{"revoked": 1, "unknown": 3}[word] {
		s.t.Errorf("%s: exit status %d, %s%swant %s", row["case"], status, stdout, stderr, row["expected"])
	}
	return stdout
}

const amazonTime = "--at=2025-02-23T12:00:00Z"

func TestAmazon(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	input, rows := shareddata.Path(t, "amazon", "input"), shareddata.Table(t, "amazon", "cases.tsv")
	if len(rows) != 27 {
		t.Fatalf("%d cases", len(rows))
	}
	verify := func(s *shell, source string) (answers string) {
		for _, format := range []string{"cascade", "clubcard"} {
			s.must("update", "--db", s.db, "--policy", s.policy, "--format", format, amazonTime, source)
			for _, row := range rows {
				answers += s.expect("amazon", row)
			}
		}
		s.must("audit", "--policy", s.policy, amazonTime, source)
		return answers
	}
	t.Run("folder", func(t *testing.T) {
		s := newShell(t)
		s.must("publish", "--dir", s.dir, s.identity, amazonTime, input)
		verify(s, filepath.Join(s.dir, "public"))
	})
	t.Run("HTTP with witnesses and a CA", func(t *testing.T) {
		s := newShell(t)
		url := s.listen("serve", "--dir", s.dir)
		cosigner := func(name, role string) (pub string, flags []string) {
			key := filepath.Join(s.tmp, name)
			s.must("keygen", "--role", role, "--name", name, "--out", key, s.identity)
			return key + ".pub", []string{"--key", key, "--policy", s.policy, "--state", key + ".state", s.identity, amazonTime, url}
		}
		for _, name := range []string{"w1", "w2", "w3"} {
			pub, flags := cosigner(name, "witness")
			s.must("cosigner", "add", "--dir", s.dir, pub, "--url", s.listen(append([]string{"witness"}, flags...)...))
		}
		pub, flags := cosigner("amazon", "ca")
		add := []string{"cosigner", "add", "--dir", s.dir, pub}
		for _, row := range rows {
			add = append(add, "--issuer", shareddata.Path(t, "amazon", row["issuer"]))
		}
		s.must(add...)
		s.start(slices.Concat([]string{"cosign", "--watch", "--interval=20ms"}, flags, []string{input})...)
		s.must("publish", "--dir", s.dir, s.identity, amazonTime, input)
		if n := strings.Count(verify(s, url), "signed by its CA amazon"); n != 2*len(rows) {
			t.Errorf("%d answers have the CA's signature", n)
		}
	})
}

func TestProductionCRLs(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, row := range shareddata.Table(t, "real", "crls.tsv") {
		t.Run(row["crl"], func(t *testing.T) {
			t.Parallel()
			s, at := newShell(t), "--at="+row["valid_at"]
			var r publisher.Report
			out := s.must("publish", "--json", "--dir", s.dir, s.identity, at, shareddata.Path(t, "real", row["crl"]), shareddata.Path(t, "real", row["issuer"]))
			st.Check(t, json.Unmarshal([]byte(out), &r))
			is, entries := r.Issuers[0], st.Must(strconv.Atoi(row["entries"]))(t)
			// Repeated serials, and holds lifted within the CRL, make fewer revocations.
			exact := !strings.Contains(row["notes"], "duplicate-serials")
			if len(r.Skipped)+len(is.Gaps) > 0 || is.CRLs != 1 || is.Entries != entries || is.Revoked > entries || exact && is.Revoked != entries {
				t.Errorf("want %d entries: %s", entries, out)
			}
			s.must("audit", "--policy", s.policy, at, filepath.Join(s.dir, "public"))
		})
	}
}

// Revocations and scopes that rest on another signer need the anchor that
// publish adds to the policy.
func TestVerifierWithoutTheAnchor(t *testing.T) {
	t.Parallel()
	for _, row := range shareddata.Table(t, "pkits", "cases.tsv") {
		if row["case"] != "4.4.20" && row["case"] != "4.14.24" {
			continue
		}
		s, at := newShell(t), "--at="+row["at"]
		before := filepath.Join(s.tmp, "policy")
		st.Check(t, os.WriteFile(before, st.Must(os.ReadFile(s.policy))(t), 0o644))
		publish := []string{"publish", "--dir", s.dir, s.identity, at}
		for _, name := range append(strings.Split(row["other_inputs"], ","), row["certificate"], row["issuer"]) {
			publish = append(publish, shareddata.Path(t, "pkits", name))
		}
		anchor := st.Must(pki.ParseCertificate(shareddata.Read(t, "pkits", "certs", "TrustAnchorRootCertificate.crt")))(t).Key()
		if _, _, stderr := s.run(publish...); !strings.Contains(stderr, "added anchor "+anchor.String()) {
			t.Errorf("publish says: %s", stderr)
		}
		s.must("update", "--db", s.db, "--policy", before, at, filepath.Join(s.dir, "public"))
		if row["expected"] = "unknown"; !strings.Contains(s.expect("pkits", row), "missing-anchor") {
			t.Errorf("%s is unknown for another reason", row["case"])
		}
		if status, stdout, _ := s.run("audit", "--policy", before, at, filepath.Join(s.dir, "public")); status != 3 {
			t.Errorf("the audit gives %d: %s", status, stdout)
		}
	}
}
