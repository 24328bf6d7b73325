package stage_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/view"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A reader is a real client, which skips releases and sometimes starts afresh.
type reader struct {
	channel, format string
	anchored        bool
	behind          bool
}

// A stack is a client that takes every delta, however large, from one release on.
type stack struct {
	channel, format string
	from            uint64
	*view.Stack
}

func (h *history) startReaders() {
	for _, channel := range []string{formats.ChannelAll, formats.ChannelPriority} {
		for _, e := range registry.Entries() {
			h.readers = append(h.readers, &reader{channel: channel, format: e.Format.Name(), anchored: len(h.readers)%2 == 0})
		}
	}
}

// questions returns one for each certificate that is valid, or was until lately.
func (h *history) questions(channel string) (questions []question) {
	for _, is := range h.issuers {
		for _, n := range is.names {
			for _, c := range n.leaves {
				if h.Now().Sub(c.NotAfter) < 2*simpki.Day {
					questions = append(questions, question{name: n, c: c, channel: channel, now: h.Now()})
				}
			}
		}
	}
	return questions
}

func (h *history) compare(who string, q question, got string, allowed []string) {
	h.T.Helper()
	if !slices.Contains(allowed, got) {
		h.logFacts(fmt.Sprint(q.c.Serial, q.c.CA.Self.Serial, q.c.CA.Self.CA.Self.Serial))
		h.T.Fatalf("release %d, rules %d, %s, channel %s, chain given %t: serial %s of %s reads %s, want %v",
			h.seen["releases"], h.oracle.rules, who, q.channel, q.chain, q.c.Serial, q.name.Name, got, allowed)
	}
	h.seen[got]++
	h.seen["answers"]++
	h.seen.note("answers with no other allowed", len(allowed) == 1)
}

func (h *history) checkReaders(r *formats.Release) {
	for _, c := range h.readers {
		if !h.chance(35) {
			c.behind = true
			continue
		}
		dir := filepath.Join(h.Dir, c.channel+"-"+c.format)
		if h.chance(15) {
			st.Check(h.T, os.RemoveAll(dir))
		}
		_, err := os.Stat(dir)
		h.seen.note("new client", err != nil && r.Number > 1)
		h.seen.note("client skipped a release", err == nil && c.behind)
		c.behind = false

		policy := h.Policy()
		if c.anchored {
			policy = h.Policy(fmt.Sprint("anchor ", h.issuers[0].key()))
		}
		st.Must(client.Update(h.T.Context(), dir, client.Options{Policy: policy, Source: h.URL, Channel: c.channel, Format: c.format, Now: h.Now}))(h.T)
		db := st.Must(client.Open(dir))(h.T)
		for _, q := range h.questions(c.channel) {
			q.anchored, q.chain = c.anchored, h.chance(30)
			h.compare(fmt.Sprintf("the client %+v", *c), q, h.ask(db, q), h.oracle.chainAnswers(q))
		}
	}
}

func (h *history) ask(db *client.DB, q question) string {
	chain := [][]byte{q.c.DER}
	for c := q.c; q.chain && c != c.CA.Self; c = c.CA.Self {
		chain = append(chain, c.CA.Self.DER)
	}
	a := st.Must(db.CheckDER(q.now, chain...))(h.T)
	if a.Status == client.Unknown {
		return string(a.Reason)
	}
	return string(a.Status)
}

// checkStacks starts a stack at r, brings the others up to it, and asks them all.
func (h *history) checkStacks(r *formats.Release) {
	t, source := h.T, public.Folder(h.Data.Public())
	// No delta crosses a change of rules.
	h.stacks = slices.DeleteFunc(h.stacks, func(s *stack) bool { return s.Rules.Version != r.Rules })
	first := len(h.stacks) == 0
	for _, c := range r.Channels {
		for _, f := range c.Filters {
			if first || st.Must(registry.Format(f.Format))(t).Layered() {
				h.stacks = append(h.stacks, &stack{channel: c.Name, format: f.Format, from: r.Number})
			}
		}
		v := st.Must(view.Load(t.Context(), source, &formats.Policy{MaxAge: time.Hour}, r, c.Name))(t)
		var views []view.View
		var names []string
		for _, s := range h.stacks {
			if s.channel == c.Name {
				h.advanceStack(s, v)
				views = append(views, *v)
				views[len(views)-1].Stack = s.Stack
				names = append(names, fmt.Sprintf("the %ss from release %d", s.format, s.from))
			}
		}
		for _, q := range h.questions(c.Name) {
			issuer, parsed := q.name.Issuer, st.Must(pki.ParseCertificate(q.c.DER))(t)
			allowed := h.oracle.answers(q)
			for i := range views {
				h.compare(names[i], q, word(views[i].Check(q.now, issuer, parsed)), allowed)
			}
			if row := v.Lists.Find(issuer); row != nil && !row.Declared.IsZero() && !row.CT && slices.Equal(allowed, []string{"good"}) {
				h.seen.note("covered by declaration", !row.Covered.Has(view.KeyOf(issuer, parsed).Fingerprint))
			}
		}
	}
}

func (h *history) advanceStack(s *stack, v *view.View) {
	t, ctx, source := h.T, h.T.Context(), public.Folder(h.Data.Public())
	format := st.Must(registry.Format(s.format))(t)
	f, lifted := v.Release.Filter(s.channel, s.format)
	layer := view.Layer{Number: v.Release.Number}
	if !lifted.IsZero() {
		layer.Lifted = st.Must(blob.Parse(ctx, source, lifted, formats.ParseLifted))(t)
		h.seen["lifted by a delta filter"]++
	}
	if s.Stack == nil {
		layer.Data = st.Must(source.Blob(ctx, f.Full, nil))(t)
		s.Stack = st.Must(view.NewStack(v.Rules, format, v.Lists, layer))(t)
	} else {
		layer.Data = st.Must(source.Blob(ctx, f.Download(), nil))(t)
		s.Stack = st.Must(s.Apply(format, f, v.Lists, layer))(t)
	}
}

func word(a view.Answer) string {
	switch {
	case a.Revoked:
		return "revoked"
	case a.Good():
		return "good"
	}
	return string(a.Reason)
}
