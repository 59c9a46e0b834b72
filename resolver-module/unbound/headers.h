/* Unbound's own headers. No file outside this folder knows its types. */
#pragma once

#include "config.h" /* Unbound's, which must precede its other headers */

#include "dynlibmod/dynlibmod.h"
#include "services/cache/dns.h"
#include "services/cache/rrset.h"
#include "services/localzone.h"
#include "services/mesh.h"
#include "util/config_file.h"
#include "util/data/dname.h"
#include "util/net_help.h"
#include "util/regional.h"
#include "util/ub_event.h"
