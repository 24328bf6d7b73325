package demo

import (
	"context"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logstore/mirror"
	"github.com/limelite-pki/limelite/internal/logstore/storage"
)

// honestLog is the folder with a copy of the log from before the lie.
const honestLog = "honest"

func (d *demo) path(name string) string { return filepath.Join(d.Options.Dir, name) }

// keepHonestLog mirrors the log, so that the reader has one that verifies.
func (d *demo) keepHonestLog(ctx context.Context) error {
	policy, err := formats.ParsePolicy(d.policy)
	if err != nil {
		return err
	}
	m := mirror.Mirror{Policy: policy, From: public.Folder(d.Data.Public()), To: storage.Folder(d.path(honestLog))}
	_, err = m.Refresh(ctx, d.Now())
	return err
}

// leave makes the folder usable without the demo's servers, and says what to try.
// The policy loses the URLs of its witnesses, and the client follows the honest copy.
func (d *demo) leave(ctx context.Context) error {
	policy := regexp.MustCompile(`(?m)^(witness .*) http://\S+$`).ReplaceAll(d.policy, []byte("$1"))
	if _, err := d.Write("policy", policy); err != nil {
		return err
	}
	if _, err := client.Update(ctx, d.path("client"), client.Options{Policy: policy, Source: d.path(honestLog), Now: d.Now}); err != nil {
		return err
	}
	var (
		program, db, trust = quote(d.Program), "--db " + quote(d.path("client")), "--policy " + quote(d.path("policy"))
		honest, dishonest  = quote(d.path(honestLog)), quote(d.Data.Public())
	)
	try := func(words ...string) string { return "  " + program + " " + strings.Join(words, " ") }
	d.say("", "All of it is in "+d.Options.Dir+". Try the log as it was before the lie:",
		try("update", db, honest),
		try("check", db, quote(d.path("revoked.pem"))),
		try("revoked", db, quote(d.cas[1].Name)),
		try("audit", trust, honest),
		"And with the lie, which update refuses and audit finds:",
		try("update", db, dishonest),
		try("audit", trust, dishonest))
	return nil
}

// quote makes s one word for a shell.
func quote(s string) string {
	if regexp.MustCompile(`^[\w./:-]+$`).MatchString(s) {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
