#pragma once

#define PREMAP_VERSION "0.3.0"
