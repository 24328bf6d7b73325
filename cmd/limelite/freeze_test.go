package main

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/cttest"
	"github.com/limelite-pki/limelite/internal/simpki"
	st "github.com/limelite-pki/limelite/internal/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

var freeze = flag.String("freeze", "", "write what this build stores to testdata/frozen/`NAME`, for later builds to open")

// TestFreeze stores a short history with every kind of file and blob. It ends
// with a release that the witness has signed and the CA has not seen. Without
// -freeze it keeps nothing, and holds this build to what it holds older ones to.
func TestFreeze(t *testing.T) {
	t.Parallel()
	w := audited{st.New(t)}
	path := func(name string) string { return filepath.Join(w.Dir, name) }
	at := func(args ...string) []string { return append(args, "--at", w.Now().Format(time.RFC3339)) }
	config := string(st.Must(os.ReadFile(w.Data.ConfigPath()))(t)) + `channels = ["all", "priority"]` + "\n"
	log := cttest.New(t, "Frozen", w.Now)
	st.Must(w.Write("publisher/limelite.toml", fmt.Appendf(nil, "%s[ct]\nlog_list = %q\n", config, w.Files(cttest.List(log.Describe(formats.StaticCT)))[0])))(t)
	w.Witness("witness", 0)
	ca := w.OwnCA()

	listed := w.Issue(40, 3*simpki.Day)
	byCT := cttest.Issue(w.CA, w.Now(), 90*simpki.Day, simpki.Profile{}, log)
	online := simpki.NewCA("Online CA", w.CA, w.Now())
	byOCSP := online.Issue(w.Now(), 90*simpki.Day)
	listed[0].Revoke(w.Now(), simpki.KeyCompromise)
	listed[1].Revoke(w.Now(), simpki.Hold)
	for day := range 3 {
		w.Advance(simpki.Day)
		if day > 0 {
			listed[1].Restore()
			listed[1+day].Revoke(w.Now(), simpki.Superseded)
		}
		w.Record()
		w.Publish(w.Files(simpki.PEM(append(listed, w.CA.Self, online.Self, byOCSP)...), w.CA.CRL(w.Now(), 7*simpki.Day), byOCSP.OCSP(w.Now(), 7*simpki.Day))...)
		for _, format := range []string{"clubcard", "cascade"} {
			w.expect(0, "", at("update", "--db", path("db-"+format), "--format", format, "--policy", w.Data.PolicyPath(), w.URL))
		}
	}
	w.expect(0, "clean", w.args("--state", path("auditor")))
	crl := st.Must(w.Write("ca.crl", w.CA.CRL(w.Now(), 7*simpki.Day)))(t)
	ca.Down.Store(true)
	st.Must(w.Release(t.Context(), publisher.Request{Paths: []string{crl}}))(t)
	w.expect(0, "", at("prove", "--policy", w.Data.PolicyPath(), w.URL, crl))

	liar := audited{w.Fork()}
	st.Must(w.Write("publisher/limelite.toml", []byte(config)))(t)
	st.Must(liar.Write("publisher/limelite.toml", []byte(config)))(t)
	// No later test may call the ports of this run.
	policy := regexp.MustCompile(` http://\S+`).ReplaceAll(w.Policy(), nil)
	st.Must(w.Write("publisher/policy", policy))(t)
	st.Must(liar.Write("publisher/policy", policy))(t)
	liar.Hide(w.CA.Issuer, listed[0].Serial)
	st.Must(liar.Release(t.Context(), publisher.Request{}))(t)
	liar.expect(1, "omitted-revocation", liar.args("--evidence", path("evidence")))

	for name, c := range map[string]*simpki.Certificate{
		"revoked-first": listed[0], "good-after-hold": listed[1], "revoked-last": listed[3], "good-listed": listed[9],
		"good-by-ct": byCT, "good-by-ocsp": byOCSP, "unknown-new": w.CA.Issue(w.Now(), simpki.Day),
	} {
		st.Must(w.Write("certificates/"+name+".pem", simpki.PEM(c, c.CA.Self)))(t)
	}
	st.Must(w.Write("time", []byte(w.Now().Format(time.RFC3339))))(t)
	st.Check(t, os.RemoveAll(path("files")))
	st.Check(t, os.RemoveAll(path("auditor/cache")))

	testFrozen(t, w.Dir)
	if *freeze != "" && !t.Failed() {
		st.Check(t, os.CopyFS(filepath.Join(frozenDir, *freeze), os.DirFS(w.Dir)))
	}
}
