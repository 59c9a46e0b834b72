#pragma once

#define PREMAP_VERSION "0.2.0"
