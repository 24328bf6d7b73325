package main

import (
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/keys/keyuse"
	"github.com/limelite-pki/limelite/internal/logstore/logstate"
	"github.com/limelite-pki/limelite/internal/rules/promise"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

var freeze = flag.String("freeze", "", "write what this build stores to testdata/frozen/`NAME`, for later builds to open")

// TestFreeze stores a short history with every kind of file and blob. Without
// -freeze it keeps nothing, and holds this build to what it holds older ones to.
func TestFreeze(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	f := freezer{audited{st.NewUnder(t, 1)}}
	hidden := f.history()
	f.lies(hidden)
	f.looseFiles()
	st.Must(f.Write("time", []byte(f.Now().Format(time.RFC3339))))(t)
	st.Check(t, os.RemoveAll(f.path("files")))
	st.Check(t, os.RemoveAll(f.path("auditor/cache")))

	expectEveryFormat(t, f.Dir)
	testFrozen(t, f.Dir)
	if *freeze != "" && !t.Failed() {
		st.Check(t, os.CopyFS(filepath.Join(frozenDir, *freeze), os.DirFS(f.Dir)))
	}
}

type freezer struct{ audited }

func (f freezer) path(name string) string { return filepath.Join(f.Dir, name) }

func (f freezer) write(name string, data []byte) string { return st.Must(f.Write(name, data))(f.T) }

// read runs a command that reads the log by its policy.
func (f freezer) read(args ...string) {
	f.T.Helper()
	f.expect(0, "", append(args, "--policy", f.Data.PolicyPath(), "--at", f.Now().Format(time.RFC3339)))
}

// history publishes four releases, and returns a revoked serial. The first two
// follow rules 1 and have cascades with the default parameters. The others follow
// the newest rules and have logged parameters, so that each kind has a delta. The
// witness has signed the last release, and the CA has not seen it.
func (f freezer) history() formats.Serial {
	t, week := f.T, 7*simpki.Day
	f.Configure(`channels = ["all", "priority"]`, `formats = ["clubcard", "cascade", "vacuum"]`, `parameters = "parameters"`,
		"[[issuer]]", `certificate = "declared.pem"`, "complete = true",
		"[[issuer]]", `certificate = "private.pem"`, `coverage = "crl"`, `lifetime = "2400h"`)
	f.write("publisher/parameters", []byte("limelite/parameters/v1\nhash sha3-256\nlayer 2 0.3\n"))
	offline := st.Must(os.ReadFile(f.Data.ConfigPath()))(t)
	log := cttest.New(t, "Frozen", f.Now)
	f.Configure("[ct]", fmt.Sprintf("log_list = %q", f.Files(cttest.List(log.Describe(formats.StaticCT)))[0]))
	f.Witness("witness", 0)
	ca := f.OwnCA()

	listed := f.Issue(40, 3*simpki.Day)
	listed[0].Revoke(f.Now(), simpki.KeyCompromise)
	listed[1].Revoke(f.Now(), simpki.Hold)
	byCT := cttest.Issue(f.CA, f.Now(), 90*simpki.Day, simpki.Profile{}, log)
	online := simpki.NewCA("Online CA", f.CA, f.Now())
	byOCSP := online.Issue(f.Now(), 90*simpki.Day)
	// This CA's CRLs have a signer of their own, which needs an anchor.
	declared := simpki.NewCA("Declared CA", f.CA, f.Now())
	byDeclaration := declared.Issue(f.Now().Add(-week), 90*simpki.Day)
	signer := f.CA.CRLSigner(declared, f.Now())
	f.write("publisher/declared.pem", simpki.PEM(declared.Self))
	others := []*simpki.Certificate{f.CA.Self, online.Self, byOCSP, signer.Self, byDeclaration, declared.Issue(f.Now(), 90*simpki.Day)}

	private := f.privateCA()
	carried, disputed, last := private.Issued[1], private.Issued[2], private.Issued[3]
	// The revocation of this CA is parked when it is removed.
	removed := simpki.NewCA("Removed CA", nil, f.Now())
	removed.Issue(f.Now(), 90*simpki.Day).Revoke(f.Now(), simpki.KeyCompromise)

	for day, parameters := range []string{"preset:default", "preset:default", ""} {
		f.Advance(simpki.Day)
		req := publisher.Request{Parameters: parameters}
		switch day {
		case 0:
			req.Paths = f.Files(simpki.PEM(removed.Issued...), removed.CRL(f.Now(), week))
		case 2:
			f.Upgrade()
			req.Remove = []formats.Issuer{removed.Issuer}
			carried.Restore()
			disputed.Revoke(f.Now(), simpki.KeyCompromise)
			req.Paths = f.Files(private.CRL(f.Now().Add(simpki.Day), week))
			disputed.Restore()
		}
		if day > 0 {
			listed[1].Restore()
			listed[1+day].Revoke(f.Now(), simpki.Superseded)
		}
		f.Record()
		req.Paths = append(req.Paths, f.Files(simpki.PEM(slices.Concat(listed, others)...),
			f.CA.CRL(f.Now(), week), byOCSP.OCSP(f.Now(), week), signer.CRL(f.Now(), week), private.CRL(f.Now(), week))...)
		f.Request(req)
		for _, format := range frozenFormats {
			f.read("update", "--db", f.path("db-"+format), "--format", format, f.URL)
		}
	}
	f.expect(0, "clean", f.args("--state", f.path("auditor")))
	f.read("inputs", "--issuer", "Declared CA", f.URL, f.path("inputs"))
	f.expect(0, "", []string{"export", "--db", f.path("db-clubcard"), "--at", f.Now().Format(time.RFC3339), "--format", "upki", f.path("export")})

	listed[4].Revoke(f.Now(), simpki.Superseded)
	f.Record()
	crl := f.write("ca.crl", f.CA.CRL(f.Now(), week))
	ca.Down.Store(true)
	last.Revoke(f.Now(), simpki.Superseded)
	st.Must(f.Release(t.Context(), publisher.Request{Paths: append(f.Files(private.CRL(f.Now(), week)), crl)}))(t)
	f.read("prove", f.URL, crl)
	receipt := promise.Receipt{Origin: st.Origin, Time: f.Now().Add(time.Second), Input: st.Must(promise.ParseInput(st.Must(os.ReadFile(crl))(t)))(t)}
	f.write("receipt", promise.File(st.Must(receipt.Sign(f.Signer))(t), receipt.Input))

	for name, c := range map[string]*simpki.Certificate{
		"revoked-first": listed[0], "good-after-hold": listed[1], "revoked-last": listed[3], "good-listed": listed[9],
		"good-by-ct": byCT, "good-by-ocsp": byOCSP, "good-by-declaration": byDeclaration, "unknown-new": f.CA.Issue(f.Now(), simpki.Day),
		"good-by-crl": private.Issue(f.Now(), simpki.Day), "revoked-by-crl": private.Issued[4], "revoked-carried": carried, "unknown-disputed": disputed,
	} {
		f.write("certificates/"+name+".pem", simpki.PEM(c, c.CA.Self))
	}
	f.write("root.pem", simpki.PEM(f.CA.Self))
	f.write("revoked-in-4.pem", simpki.PEM(listed[4]))

	// No later test may call the ports of this run.
	f.write("publisher/limelite.toml", offline)
	f.write("publisher/policy", regexp.MustCompile(` http://\S+`).ReplaceAll(f.Policy(), nil))
	return listed[0].Serial
}

// privateCA returns a root that is covered by its CRL, with enough revocations for
// its set to be patched. Only its second and third certificates are not revoked.
func (f freezer) privateCA() *simpki.CA {
	ca := simpki.NewCA("Private CA", nil, f.Now())
	for i := range 60 {
		if c := ca.Issue(f.Now(), 90*simpki.Day); i != 1 && i != 2 {
			c.Revoke(f.Now(), simpki.Superseded)
		}
	}
	f.write("publisher/private.pem", simpki.PEM(ca.Self))
	return ca
}

// lies stores evidence with blobs, and evidence with two checkpoints. It also
// stores the note of a data folder that went further than this one.
func (f freezer) lies(hidden formats.Serial) {
	t, liar, twin := f.T, audited{f.Fork()}, f.Fork()
	liar.Hide(f.CA.Issuer, hidden)
	st.Must(liar.Release(t.Context(), publisher.Request{}))(t)
	liar.expect(1, "omitted-revocation", liar.args("--evidence", f.path("evidence")))
	st.Check(t, twin.AppendEntries(t.Context(), []byte("another entry")))
	liar.expect(1, "split-view", liar.args("--evidence", f.path("evidence"), twin.URL))
	st.Check(t, frozenNote(f.Dir).Write(st.Must(os.ReadFile(twin.Data.Public()+"/checkpoint"))(t)))
}

// looseFiles stores what the history does not come to write.
func (f freezer) looseFiles() {
	t := f.T
	f.expect(0, "", []string{"keygen", "--role", "witness", "--algorithm", "ml-dsa-44", "--name", "quantum",
		"--identity", f.path("age/identity.txt"), "--out", f.path("cosigners/quantum/key")})
	st.Check(t, keyuse.Releases([]string{f.path("cosigners/ca/key")}, st.Origin).Begin())
	st.Check(t, keyuse.Checkpoints([]string{f.path("cosigners/witness/key")}, st.Origin).Begin())
	st.Check(t, logstate.WriteMark(f.path("in-trillian"), frozenMark))
}

// expectEveryFormat requires a sample in dir of each format that the code names,
// in its newest version.
func expectEveryFormat(t *testing.T, dir string) {
	excused := []string{
		"fingerprint", "signed-release", // hashed or signed, and never stored
		"key",                  // inside the encryption of each key file
		"ct-task", "ct-result", // only on their way through a queue
		"crl-cache",                  // counts as empty in any other version
		"ct-fork", "ct-false-result", // count by being there
	}
	names := func(root, suffix string, pattern *regexp.Regexp) (found []string) {
		st.Check(t, filepath.WalkDir(root, func(path string, e fs.DirEntry, err error) error {
			switch {
			case err == nil && e.IsDir() && e.Name() == ".git":
				return fs.SkipDir
			case err != nil || e.IsDir() || !strings.HasSuffix(path, suffix) || strings.HasSuffix(path, "_test.go"):
				return err
			}
			for _, m := range pattern.FindAllSubmatch(st.Must(os.ReadFile(path))(t), -1) {
				found = append(found, string(slices.Concat(m[1:]...)))
			}
			return nil
		}))
		return slices.Compact(slices.Sorted(slices.Values(found)))
	}
	const header = `limelite/([a-z-]+)/v\d`
	stored := names(dir, "", regexp.MustCompile(header))
	named := names("../..", ".go", regexp.MustCompile(header+`|envelope\.NewWriter\("([a-z-]+)"`))
	versions := names(dir, "", regexp.MustCompile(`(limelite/[a-z-]+/v\d)`))
	for _, name := range named {
		newest := strings.TrimSpace(envelope.HeaderOf(name, newestVersion(name)))
		if !slices.Contains(versions, newest) && !slices.Contains(excused, name) {
			t.Errorf("nothing of the format %s is frozen", newest)
		}
	}
	for _, name := range stored {
		if !slices.Contains(named, name) {
			t.Errorf("no comment gives the layout of the format %s", name)
		}
	}
}
