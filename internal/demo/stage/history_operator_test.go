package stage_test

import (
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A feed is how an issuer's certificates reach the publisher.
type feed int

const (
	byCRL         feed = iota // none do
	byList                    // some, and late
	byCT                      // through CT logs, and a few as files
	byDeclaration             // all, as files
	byIndex                   // all, as index.txt
	feeds
)

// settings are what the operator has chosen for an issuer.
type settings struct {
	feed     feed
	lifetime time.Duration
	removed  bool
	joining  bool // in this release

	// stated is set if the config must state the coverage: the feed has changed, or
	// rules 1 have listed a signer or a sub-CA that may be gone by the upgrade.
	stated bool
}

func (is *issuer) setFeed(f feed) {
	// A row would stand for its serial under every name.
	if is.feed = f; f == byIndex && len(is.names) > 1 {
		is.feed = byDeclaration
	}
}

// operate lets the operator change the settings before release n.
func (h *history) operate(n int) {
	// A parent that changed its feed while its sub-CA was away would lack that certificate.
	mayRemove := h.oracle.wholeSinceSeal()
	for _, is := range h.issuers {
		// Rules 1 carry nothing, so a CA would be right to refuse a return before the removal is sealed.
		is.joining = n == 0 || is.removed && h.chance(40) && (h.oracle.rules > 1 || h.oracle.issuers[is].sealedAbsent)
		switch {
		case is.joining:
			is.removed = false
		case is.removed:
		case mayRemove && (h.chance(4) || h.hasRevokedCA(is) && h.chance(12)):
			is.removed = true
			mayRemove = false
			h.request.Remove = append(h.request.Remove, is.key())
			h.oracle.remove(is)
			if is.parent != nil && h.seen["releases"] <= h.upgradeAt {
				is.parent.stated = true
			}
		case h.chance(7) && !slices.ContainsFunc(h.issuers, func(other *issuer) bool { return other.removed }):
			mayRemove = false
			is.setFeed(feed(h.rng.IntN(int(feeds))))
			is.stated = true
		case h.oracle.rules == 1:
		case is.lifetime == 0 && h.chance(6):
			is.lifetime = 9 * simpki.Day
		case is.lifetime != 0 && h.chance(10):
			is.lifetime = pick(h, 0, is.lifetime+7*simpki.Day)
		}
		if !is.removed {
			h.oracle.configure(is)
		}
	}
}

func (h *history) hasRevokedCA(is *issuer) bool {
	return slices.ContainsFunc(h.issuers, func(sub *issuer) bool { return sub.parent == is && sub.names[0].Self.Revoked() })
}

func (h *history) baseConfig() []byte {
	h.Configure(`channels = ["all", "priority"]`, `formats = ["cascade", "clubcard", "vacuum"]`,
		"[fetch]", "retries = 0", "rate = 10000", "[ct]", fmt.Sprintf("log_list = %q", h.ct.list))
	return st.Must(os.ReadFile(h.Data.ConfigPath()))(h.T)
}

// writeConfig ends the table [ct] with the given line, and adds the issuers.
func (h *history) writeConfig(ctLine string) {
	config := fmt.Appendln(slices.Clone(h.config), ctLine)
	for _, is := range h.issuers {
		if is.removed {
			continue
		}
		config = fmt.Appendf(config, "[[issuer]]\ncertificate = %q\n", h.writeFile(is.String()+"/ca.pem", simpki.PEM(is.names[0].Self)))
		config = fmt.Appendf(config, "complete = %t\nno_ct = %t\n", is.feed == byDeclaration || is.feed == byIndex, is.feed != byCT)
		if is.feed == byIndex {
			config = fmt.Appendf(config, "lists = [%q]\n", h.writeFile(is.String()+"/index.txt", is.names[0].Index()))
		}
		if is.lifetime != 0 {
			config = fmt.Appendf(config, "lifetime = %q\n", is.lifetime)
		}
		switch {
		case h.oracle.rules == 1:
		case is.feed == byCRL && is.stated:
			config = append(config, "coverage = \"crl\"\n"...)
		case is.feed == byList || is.stated:
			config = append(config, "coverage = \"list\"\n"...)
		}
	}
	st.Check(h.T, os.WriteFile(h.Data.ConfigPath(), config, 0o644))
}

// supply sends the certificates that the issuer's feed brings.
func (h *history) supply(is *issuer) {
	if is.joining {
		h.send(is.selves())
	}
	percent := map[feed]int{byList: 30, byCT: 2, byDeclaration: 100, byIndex: 100}[is.feed]
	for _, n := range is.names {
		for _, c := range n.Issued {
			if c.NotAfter.Before(h.Now()) || h.isCA(c) || h.oracle.supplied(c) || !h.chance(percent) {
				continue
			}
			if h.oracle.supply(c, is.feed); is.feed != byIndex {
				h.send(c.DER)
			}
		}
	}
}

// isCA reports whether c is an issuer's, which comes and goes with that issuer.
func (h *history) isCA(c *simpki.Certificate) bool {
	return c == c.CA.Self || slices.ContainsFunc(h.issuers, func(is *issuer) bool { return is.names[0].Self == c })
}

// send adds a file to the next release's request.
func (h *history) send(data []byte) {
	h.request.Inputs[fmt.Sprint("input ", len(h.request.Inputs))] = data
}
