package view

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

func (v *View) whyNotCovered(k Key) string {
	lists := v.Lists.Find(k.Issuer)
	why := "the publisher was not given this certificate"
	if !lists.Declared.IsZero() {
		why += ", and declares its records complete only before " + v.Rules.CompleteBefore(lists.Declared).Format(time.RFC3339)
	}
	if !lists.CT {
		return why
	}
	if len(k.SCTs) == 0 {
		return "it has no embedded SCT, and " + why
	}
	var causes []string
	for _, sct := range k.SCTs {
		causes = append(causes, fmt.Sprintf("its SCT from the log %s is %s", base64.StdEncoding.EncodeToString(sct.Log[:]), v.whyNotSCT(sct, lists.CTAfter)))
	}
	return strings.Join(causes, "; ")
}

func (v *View) whyNotSCT(sct pki.SCT, after uint64) string {
	by := func(millis uint64) time.Duration { return time.Duration(min((millis-1)/1000+1, 1<<32)) * time.Second }
	i := slices.IndexFunc(v.Lists.Logs, func(l filter.Interval) bool { return l.Log == sct.Log })
	switch {
	case i < 0:
		return "of a log that the release does not follow"
	case sct.Millis <= after:
		return "from before the release kept this issuer's entries"
	case v.Lists.Logs[i].High == 0:
		return "of a log of which the release covers nothing yet"
	case sct.Millis <= v.Lists.Logs[i].High:
		return fmt.Sprintf("too old by %s", by(v.Lists.Logs[i].Low-sct.Millis))
	}
	return fmt.Sprintf("too new by %s", by(sct.Millis-v.Lists.Logs[i].High))
}

// WhyStale returns the detail of an answer from a stale release.
func (v *View) WhyStale() string {
	return fmt.Sprintf("the release is older than the policy's %s: run an update", v.Policy.MaxAge)
}

func (v *View) whyGap(issuer formats.Issuer) string {
	return "no fresh CRL or OCSP response speaks of this certificate" + v.gapsOf(issuer)
}

// gapsOf returns an issuer's first gaps in brackets, if it has any.
func (v *View) gapsOf(issuer formats.Issuer) string {
	const shown = 3
	var causes []string
	for _, g := range v.Gaps {
		if g.Issuer == issuer && len(causes) < shown {
			causes = append(causes, fmt.Sprintf("%s: %s", g.Code, text.Printable(g.Detail)))
		}
	}
	if len(causes) == 0 {
		return ""
	}
	return " (" + strings.Join(causes, "; ") + ")"
}
