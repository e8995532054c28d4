package rx

import (
	"cmp"
	"slices"
	"strings"
	"unique"

	"github.com/fiorix/go-diameter/v4/diam/avp"

	"epsfb/internal/wire/diameter"
)

// maxOrigins bounds the P-CSCFs that are remembered behind one link.
const maxOrigins = 64

// sender is the node that a message came from.
type sender struct {
	host, realm string
	via         string // for a P-CSCF, the host at the other end of its link: itself, or an agent
}

func (o sender) isNamedBy(host diameter.AVP) bool { return host.Names(o.host) || host.Names(o.via) }

// originOf returns the P-CSCF that sent a request on the link, and remembers that the link leads to it.
// Like leadsTo it is called with Agent.mu held.
func (l *link) originOf(request diameter.Message) unique.Handle[sender] {
	host := request.Body().Find(avp.OriginHost)
	for _, known := range l.origins {
		if host.Names(known.Value().host) {
			return known
		}
	}
	o := sender{host: l.Host, realm: l.Realm, via: l.Host}
	realm := request.Body().Find(avp.OriginRealm)
	if !isIdentity(host) || !isIdentity(realm) {
		return unique.Make(o)
	}
	o.host, o.realm = string(host.Data()), string(realm.Data())
	if len(l.origins) == maxOrigins {
		l.origins = slices.Delete(l.origins, 0, 1)
	}
	l.origins = append(l.origins, unique.Make(o))
	return l.origins[len(l.origins)-1]
}

func (l *link) leadsTo(host diameter.AVP) bool {
	return host.Names(l.Host) || slices.ContainsFunc(l.origins, func(o unique.Handle[sender]) bool { return host.Names(o.Value().host) })
}

func isIdentity(field diameter.AVP) bool {
	return len(field.Data()) > 0 && len(field.Data()) <= diameter.MaxIdentity
}

// holder is the PCF that holds a session.
type holder struct {
	peer *peer
	// server is the PCF when peer is only a relay on the way to it.
	server unique.Handle[sender]
}

func holderOf(from *link, m diameter.Message) holder {
	h := holder{peer: from.peer}
	if host := m.Body().Find(avp.OriginHost); isIdentity(host) && !host.Names(from.Host) {
		server := sender{host: string(host.Data())}
		if realm := m.Body().Find(avp.OriginRealm); isIdentity(realm) {
			server.realm = string(realm.Data())
		}
		h.server = unique.Make(server)
	}
	return h
}

func (h holder) relayed() bool { return h.server != unique.Handle[sender]{} }

// host returns "" if the PCF is unknown. It is called with Agent.mu held.
func (h holder) host() string {
	switch {
	case h.relayed():
		return h.server.Value().host
	case h.peer != nil:
		return cmp.Or(h.peer.identity.Host, h.peer.Address)
	}
	return ""
}

func (h holder) same(other holder) bool {
	return h.host() != "" && strings.EqualFold(h.host(), other.host())
}
