package fetch

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"
)

// dialPublic connects only if every address of the host is public. It dials
// the very addresses that it checked, so a second DNS answer has no say.
func (o Options) dialPublic(ctx context.Context, network, address string) (net.Conn, error) {
	name, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	addrs, err := o.addresses(ctx, name)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(addrs, func(a netip.Addr) bool { return !isPublic(a) }) {
		return nil, ErrPrivate
	}
	// Each address gets a share of the time, in case the first swallows packets.
	var conn net.Conn
	err = &net.DNSError{Name: name, IsNotFound: true}
	for _, addr := range addrs {
		share, cancel := context.WithTimeout(ctx, o.Stall/time.Duration(min(len(addrs), 6)))
		conn, err = o.Dial(share, network, net.JoinHostPort(addr.Unmap().String(), port))
		cancel()
		if err == nil {
			break
		}
	}
	return conn, err
}

// maxAddresses bounds the connections that one DNS answer can cause.
const maxAddresses = 16

func (o Options) addresses(ctx context.Context, name string) ([]netip.Addr, error) {
	if addr, err := netip.ParseAddr(name); err == nil {
		return []netip.Addr{addr}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, o.Stall)
	defer cancel()
	addrs, err := o.Resolve(ctx, "ip", name)
	return addrs[:min(len(addrs), maxAddresses)], err
}

// isPublic reports whether a is an ordinary address on the internet.
func isPublic(a netip.Addr) bool {
	if !a.IsValid() || a.Zone() != "" {
		return false
	}
	if a = a.Unmap(); a.Is4() {
		return !within(a,
			"0.0.0.0/8",        // this network
			"10.0.0.0/8",       // private
			"100.64.0.0/10",    // carrier-grade NAT
			"127.0.0.0/8",      // loopback
			"168.63.129.16/32", // Azure's host, as its guests see it
			"169.254.0.0/16",   // link-local
			"172.16.0.0/12",    // private
			"192.0.0.0/24",     // protocol assignments
			"192.0.2.0/24",     // documentation
			"192.88.99.0/24",   // 6to4 relays
			"192.168.0.0/16",   // private
			"198.18.0.0/15",    // benchmarks
			"198.51.100.0/24",  // documentation
			"203.0.113.0/24",   // documentation
			"224.0.0.0/3",      // multicast, reserved and broadcast
		)
	}
	b := a.As16()
	embedded := netip.AddrFrom4([4]byte(b[12:]))
	if within(a, "64:ff9b::/96") { // NAT64, which is how an IPv6-only machine reaches most CAs
		return isPublic(embedded)
	}
	if isatap := b[8]&^3 == 0 && string(b[9:12]) == "\x00\x5e\xfe"; isatap && !isPublic(embedded) {
		return false
	}
	return within(a, "2000::/3") && !within(a,
		"2001::/23",     // protocol assignments, Teredo among them
		"2001:db8::/32", // documentation
		"2002::/16",     // 6to4
		"3ffe::/16",     // the former 6bone
		"3fff::/20",     // documentation
	)
}

func within(a netip.Addr, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(p string) bool { return netip.MustParsePrefix(p).Contains(a) })
}
