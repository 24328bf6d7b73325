//go:build integration

package integration_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
)

// TestWebPKI follows a root program through the real binary, while certificates
// are issued and revoked, and each kind of server fails and returns.
func TestWebPKI(t *testing.T) {
	p := newProgram(t)
	// TesseraCT dates its SCTs by the real clock, so it takes no more once its head
	// has moved on. The second log stays behind, and takes the later certificates.
	first, second := startTesseract(t, p.root), startTesseract(t, p.root)
	first.Log.Description, second.Log.Description = "First", "Second"
	argon, paged, unfollowed := replayArgon(t), cttest.New(t, "Paged", p.now), cttest.New(t, "Unfollowed", p.now)
	paged.Set(cttest.Faults{PageSize: 3, Strict: true})
	list := cttest.List(first.Log, second.Log, argon, paged.Describe(formats.RFC6962))
	start := fmt.Sprintf("start = {%q = %d}", config.LogID(argon.ID()), argon.Start)
	p.configure("6h", list, start)

	// release lets time pass for the CAs and the given logs, breaks what outage
	// breaks, and publishes. The output must have each of want.
	release := func(after time.Duration, logs []*tesseract, outage func(), want ...string) {
		t.Helper()
		ahead := p.ahead.Add(int64(after))
		for _, l := range logs {
			l.Ahead.Store(ahead)
		}
		if p.restore(); outage != nil {
			outage()
		}
		out := p.run(0, fmt.Sprintf("Argon2020, replayed: 0 read, backlog %d, covers nothing yet", argonSize-argon.Start), "limelite publish --dir D --force"+p.at())
		if i := slices.IndexFunc(want, func(text string) bool { return !strings.Contains(out, text) }); i >= 0 {
			t.Fatalf("publish does not say %q:\n%s", want[i], out)
		}
		p.verify("D/public")
	}
	down := func(names ...string) {
		for _, name := range names {
			p.web.Handle(name, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) })
		}
	}
	const onlyNoCRL = "revoked, 1 gap\n" // of the CA that has only OCSP
	tooNew := func(log formats.Digest) string { return config.LogID(log) + " is too new by" }

	t.Log("Within the merge delay nothing is covered, revoked or not.")
	kept, early, late := p.issue(first, paged), p.issue(first), p.issue(first)
	slow, stray, bare := p.issue(paged, unfollowed), p.issue(unfollowed), p.issue()
	early.revoke(p.now())
	release(0, nil, nil, "4 issuers", "First: 12 read, backlog 0", "Paged: 8 read, backlog 0")
	p.unknown(tooNew(first.Log.ID()), slices.Concat(kept.all(), early.all())...)
	p.good(p.full.Self, p.sharded.Self, p.online.Self)

	t.Log("Coverage reaches the static log's certificates.")
	more := p.issue(first)
	release(time.Hour, []*tesseract{first}, nil, onlyNoCRL)
	p.good(slices.Concat(kept.all(), late.all(), more.all())...)
	p.revoked(early.all()...)
	p.unknown(tooNew(paged.ID), slow.all()...)
	p.unknown(config.LogID(unfollowed.ID)+" is of a log that the release does not follow", slow.full, stray.full)
	p.unknown("no embedded SCT", bare.full)

	t.Log("Everything fails, while the last CRLs and responses are fresh.")
	newer, newerRevoked := p.issue(second), p.issue(second)
	newerRevoked.revoke(p.now())
	release(time.Hour, nil, func() {
		down("ccadb", "logs", "root.crl", "full.crl", "0.crl", "1.crl", "ocsp")
		first.Down.Store(true)
		second.Down.Store(true)
		paged.Set(cttest.Faults{Down: true})
	}, "using the last good copy", "keeping the last good CT log list", "still fresh", "CT log Second: ")
	p.good(kept.all()...)
	p.revoked(early.all()...)
	p.unknown(config.LogID(second.Log.ID())+" is of a log of which the release covers nothing yet", newer.full, newerRevoked.online)

	t.Log("The logs return. One shard and the responder stay down until their data is stale.")
	first.Down.Store(false)
	second.Down.Store(false)
	paged.Set(cttest.Faults{PageSize: 2})
	late.revoke(p.now())
	both := []*tesseract{first, second}
	release(simpki.Day, both, func() {
		p.web.Put("logs", list)
		down("1.crl", "ocsp")
	}, "gap: Sharded CA", "gap: Online CA")
	p.good(kept.full, kept.shard0, slow.full, slow.shard0, newer.full, newer.shard0)
	p.revoked(slices.Concat(early.all(), []*simpki.Certificate{late.full, late.shard0, newerRevoked.full, newerRevoked.shard0})...)
	p.unknown("crl-download-failed: "+p.shardURL(1), kept.shard1, late.shard1, newerRevoked.shard1)
	p.unknown("ocsp-request-failed", kept.online, late.online, newerRevoked.online)

	t.Log("All is well again.")
	last := p.issue(paged)
	release(time.Hour, both, nil, onlyNoCRL)
	p.good(slices.Concat(kept.all(), more.all(), slow.all(), newer.all())...)
	p.revoked(slices.Concat(early.all(), late.all(), newerRevoked.all())...)
	p.unknown(tooNew(paged.ID), last.full)

	t.Log("A log is withdrawn, and a CA is revoked.")
	p.configure("6h", list, start, fmt.Sprintf("withdraw = [%q]", config.LogID(first.Log.ID())))
	p.full.Self.Revoke(p.now(), simpki.KeyCompromise)
	last.shard0.Revoke(p.now(), simpki.Superseded)
	release(simpki.Day, both, nil, "First: 16 read, backlog 0, withdrawn", onlyNoCRL)
	p.good(kept.shard0, kept.online, newer.shard1, last.shard1, last.online)
	p.revoked(p.full.Self, kept.full, last.shard0)
	p.unknown("(not-covered)", more.shard0, more.online, early.shard1)
}
